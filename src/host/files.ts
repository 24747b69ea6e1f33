import { randomUUID } from 'node:crypto';
import { closeSync, constants, openSync, readSync, type Stats } from 'node:fs';
import { access, type FileHandle, open, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../model/errors.js';
import { KIB, MINUTE_MS } from '../model/units.js';

/** __O_TMPFILE of include/uapi/asm-generic/fcntl.h. */
const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
const CHUNK_BYTES = 256 * KIB;

/** Opens without changing the access time where that is allowed, and without waiting on a pipe. */
export async function openForReading(path: string | Buffer, extraFlags = 0): Promise<FileHandle> {
  const flags = constants.O_RDONLY | constants.O_NONBLOCK | extraFlags;
  try {
    return await open(path, flags | constants.O_NOATIME);
  } catch (error) {
    if (codeOf(error) !== 'EPERM') throw error;
    return open(path, flags);
  }
}

/** A file that no one else can open, and that the kernel removes when this process ends, however it does. */
export async function openNameless(dir: string): Promise<FileHandle> {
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

/** A path to what a handle has open, which no rename or symbolic link can redirect. */
export function pathOfHandle(handle: FileHandle): string {
  return `/proc/self/fd/${handle.fd}`;
}

/** Off the main thread, since the drive may hang. A file that cannot be asked for counts as there. */
export function exists(path: string): Promise<boolean> {
  return access(path).then(
    () => true,
    (error: unknown) => codeOf(error) === 'EIO',
  );
}

/** Copying tools preserve the modification time, so data is no older than its file. Nor is it newer than its last change. */
export function writtenAtMs({ birthtimeMs, mtimeMs, ctimeMs }: Stats): number {
  return Math.floor(mtimeMs > ctimeMs + MINUTE_MS ? birthtimeMs || ctimeMs : Math.max(birthtimeMs, mtimeMs));
}

/** The bytes of a file or pipe. Each chunk is overwritten by the next. */
export function* chunksOf(path: string): Generator<Uint8Array> {
  const fd = path === '-' ? 0 : openSync(path, 'r');
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let bytes = readSync(fd, chunk); bytes > 0; bytes = readSync(fd, chunk)) yield chunk.subarray(0, bytes);
  } finally {
    if (fd !== 0) closeSync(fd);
  }
}
