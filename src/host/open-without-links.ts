import { constants } from 'node:fs';
import { type FileHandle, open, readlink } from 'node:fs/promises';
import { codeOf, InputError } from '../model/errors.js';
import { closingOnError, openForReading, pathIn, pathOfHandle, using } from './files.js';
import { wouldBreakLease } from './leases.js';

// Opens paths without following symbolic links. A folder's owner can replace it with a link at any time, and must not
// be able to make a root process open another file that way.

/** Of include/uapi/asm-generic/fcntl.h. Such a descriptor only names a file, and the file's users cannot notice it. */
const O_PATH = 0o10000000;

export class NotAFile extends InputError {
  constructor() {
    super('not a regular file');
  }
}

export class Leased extends InputError {
  constructor() {
    super('another program holds a lease on it');
  }
}

/**
 * Opens an absolute path with O_PATH, which identifies the file but cannot read it. Fails with ELOOP if any component
 * of the path is a symbolic link.
 */
async function locate(path: Buffer): Promise<FileHandle> {
  const quick = await open(path, O_PATH).catch((error: unknown) =>
    codeOf(error) === 'ENAMETOOLONG' ? undefined : Promise.reject(error),
  );
  if (quick && (await readlink(pathOfHandle(quick), 'buffer').catch(() => undefined))?.equals(path)) return quick;
  await quick?.close();
  // The kernel's path for the handle can also differ on a case-insensitive file system, where no link is involved. To
  // be sure, the path is opened one component at a time, and each is checked.
  let handle = await open('/', O_PATH);
  for (const name of path.toString('latin1').split('/').filter(Boolean)) {
    handle = await using(handle, (folder) =>
      open(pathIn(folder, Buffer.from(name, 'latin1')), O_PATH | constants.O_NOFOLLOW),
    );
    await closingOnError(handle, assertNoLink);
  }
  return handle;
}

async function assertNoLink(located: FileHandle): Promise<void> {
  if ((await located.stat()).isSymbolicLink())
    throw Object.assign(new Error('a symbolic link is in its path'), { code: 'ELOOP' });
}

/** Returns an O_PATH handle to an open file. It lets the file be reopened later, but does not count as an open. */
export function locateOpen(file: FileHandle): Promise<FileHandle> {
  return open(pathOfHandle(file), O_PATH);
}

export async function openFolderWithoutLinks(path: Buffer): Promise<FileHandle> {
  return using(await locate(path), (located) => openForReading(pathOfHandle(located), constants.O_DIRECTORY));
}

/** Opens a regular file for reading, unless that would break another program's lease. */
export async function openFileWithoutLinks(path: Buffer, extraFlags = 0): Promise<FileHandle> {
  return using(await locate(path), async (located) => {
    const stats = await located.stat();
    // Opening a socket fails as a dead drive does, and opening a device can have effects.
    if (!stats.isFile()) throw new NotAFile();
    if (await wouldBreakLease(stats, 'read')) throw new Leased();
    return openForReading(pathOfHandle(located), extraFlags);
  });
}
