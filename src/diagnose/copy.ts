import { bytesOfPath } from '../formats/path-bytes.js';
import { closingOnError, pathOfHandle, using } from '../host/files.js';
import { changeNameless, openNameless, syncNameless } from '../host/nameless-file.js';
import { openFolderWithoutLinks } from '../host/open-without-links.js';
import { evict } from '../host/page-cache.js';
import { MIB } from '../model/units.js';
import { bytesToEvict } from '../probe/cache-guard.js';
import { NotMeasurable, type Target, targetOf } from '../probe/target.js';
import { assertRoom } from '../probe/test-files.js';

const CHUNK_BYTES = 4 * MIB;

/**
 * Copies the data by reading and writing it, since a file system's own copy may share the old blocks. `dir` is a real
 * path. The caller closes the handle.
 */
export async function freshCopy(source: Target, dir: string, signal: AbortSignal): Promise<Target> {
  await assertRoom(dir, source.readBytes, 'the copy needs', 'with --no-copy, none is made');
  const evictedBytes = bytesToEvict(source.handle, source.readBytes);
  const copy = await using(await openFolderWithoutLinks(bytesOfPath(dir)), (folder) =>
    openNameless(pathOfHandle(folder)),
  );
  return closingOnError(copy, async () => {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    // Advance by the bytes actually read: a read stops short at a bad block, and only the next one gives the error.
    for (let offset = 0; offset < source.readBytes; ) {
      signal.throwIfAborted();
      const { bytesRead } = await source.handle.read(
        chunk,
        0,
        Math.min(CHUNK_BYTES, source.readBytes - offset),
        offset,
      );
      if (bytesRead === 0) throw new NotMeasurable('it shrank while it was read');
      await changeNameless(copy, () => copy.writeFile(chunk.subarray(0, bytesRead)));
      offset += bytesRead;
    }
    await syncNameless(copy);
    for (const file of [copy, source.handle]) await evict(file, evictedBytes);
    return targetOf(pathOfHandle(copy), copy, source.readBytes);
  });
}
