import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { pathOfHandle } from '../../host/files.js';
import { evict } from '../../host/page-cache.js';
import { codeOf } from '../../model/errors.js';
import { MIB } from '../../model/units.js';
import { assertRoom } from '../../probe/kept-files.js';
import { type Target, targetOf } from '../../probe/target.js';

/** __O_TMPFILE of include/uapi/asm-generic/fcntl.h. */
const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
const CHUNK_BYTES = 4 * MIB;

/** A file that no one else can open, and that the kernel removes when this process ends, however it does. */
async function openNameless(dir: string): Promise<FileHandle> {
  try {
    return await open(dir, O_TMPFILE | constants.O_RDWR | constants.O_EXCL, 0o600);
  } catch (error) {
    if (!['ENOTSUP', 'EOPNOTSUPP', 'EISDIR'].includes(codeOf(error) ?? '')) throw error;
    const path = join(dir, `.ssdwatch-${randomUUID()}`);
    const file = await open(path, 'wx+', 0o600);
    await unlink(path);
    return file;
  }
}

/** Copies byte by byte, since a file system's own copy may share the old blocks. The caller closes the handle. */
export async function freshCopy(source: Target, dir: string, signal: AbortSignal): Promise<Target> {
  await assertRoom(dir, source.readBytes, 'the copy needs', 'with --no-copy, none is made');
  const copy = await openNameless(dir);
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let offset = 0; offset < source.readBytes; offset += CHUNK_BYTES) {
      signal.throwIfAborted();
      const { bytesRead } = await source.handle.read(
        chunk,
        0,
        Math.min(CHUNK_BYTES, source.readBytes - offset),
        offset,
      );
      await copy.writeFile(chunk.subarray(0, bytesRead));
    }
    await copy.datasync();
    for (const file of [copy, source.handle]) await evict(file, source.sizeBytes);
    return await targetOf(pathOfHandle(copy), copy, source.readBytes);
  } catch (error) {
    await copy.close();
    throw error;
  }
}
