import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open, statfs, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../model/errors.js';
import { formatBytes } from '../model/units.js';
import { writeBack } from './extents.js';
import { closingOnError, pathOfHandle } from './files.js';
import { offThread } from './libc.js';

// Linux cannot replay an ext4 fast commit that includes a file with no name, and after a power cut the file system then
// needs e2fsck before it mounts. Any program's fsync can cause such a commit. Changing an extended attribute forces the
// next commit to be a full one, so an attribute is set before and after each change to a nameless file.

const fsetxattr = offThread<[fd: number, name: string, value: string, size: number, flags: 0]>(
  'int fsetxattr(int, str, str, size_t, int)',
);

/** __O_TMPFILE of include/uapi/asm-generic/fcntl.h. */
const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
const EXT4_SUPER_MAGIC = 0xef53;

/** A counter that gives the attribute a new value each time, since the kernel may skip a write that changes nothing. */
let attributesSet = 0;

async function ruleOutFastCommit(file: FileHandle): Promise<void> {
  if ((await statfs(pathOfHandle(file))).type !== EXT4_SUPER_MAGIC) return;
  const value = String(++attributesSet);
  await fsetxattr(file.fd, 'user.ssdwatch', value, value.length, 0);
}

/** A nameless file never takes more than half of what is free, so that other programs do not meet a full disk. */
export async function assertSpareRoom(folder: FileHandle, bytes: number): Promise<void> {
  const { bavail, bsize } = await statfs(pathOfHandle(folder));
  if (bavail * bsize < 2 * bytes)
    throw new Error(`too little room: ${formatBytes(2 * bytes)} must be free, and ${formatBytes(bavail * bsize)} is`);
}

/** A file that no one else can open, and that the kernel removes when this process ends, however it does. */
export async function openNameless(dir: string): Promise<FileHandle> {
  const file = await open(dir, O_TMPFILE | constants.O_RDWR | constants.O_EXCL, 0o600).catch(async (error: unknown) => {
    if (!['ENOTSUP', 'EOPNOTSUPP', 'EISDIR'].includes(codeOf(error) ?? '')) throw error;
    const path = join(dir, `.ssdwatch-${randomUUID()}`);
    const named = await open(path, 'wx+', 0o600);
    await closingOnError(named, () => unlink(path));
    return named;
  });
  await closingOnError(file, ruleOutFastCommit);
  return file;
}

/**
 * Runs `change` with ext4's fast commit ruled out. Every operation that allocates blocks to a nameless file, or changes
 * its size or times, must go through this function.
 */
export async function changeNameless<T>(file: FileHandle, change: () => Promise<T>): Promise<T> {
  await ruleOutFastCommit(file);
  try {
    return await change();
  } finally {
    await ruleOutFastCommit(file);
  }
}

/** Puts a nameless file's data on the drive. */
export async function syncNameless(file: FileHandle): Promise<void> {
  await changeNameless(file, () => writeBack(file));
  await file.sync();
}
