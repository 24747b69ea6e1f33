import { createCipheriv, randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, lstat, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { WatchSettings } from '../config/settings.js';
import { pathOfHandle } from '../host/files.js';
import { tryLock } from '../host/lock.js';
import { evict } from '../host/page-cache.js';
import { causeOf, InputError } from '../model/errors.js';
import type { TrackedFile } from '../model/tracked-file.js';
import { MIB } from '../model/units.js';
import { sum } from '../stats/summary.js';
import { checkedMountPoint } from './expected-mount.js';
import { fillFragmented } from './fragmented-file.js';
import { assertRoom, bytesOf, TEST_FOLDER, testFolderOf } from './test-files.js';

const PARTIAL_NAME = '.partial';
/** Dirty pages count against the service's memory, so they are written out as they come. */
const SYNC_EVERY_BYTES = 32 * MIB;

export type Progress = (writtenBytes: number, totalBytes: number) => void;

/** A watch whose `dir` is a real path, which was found on the file system at `mountPoint`. */
export type LocatedWatch = WatchSettings & { mountPoint: string };

/** Writes each file under another name and then renames it, so that a kill leaves no file half written. */
export async function writeTestFiles(
  watch: LocatedWatch,
  due: readonly TrackedFile[],
  signal: AbortSignal,
  onProgress: Progress,
): Promise<void> {
  const folderPath = testFolderOf(watch.dir);
  const totalBytes = sum(due.map((kept) => bytesOf(kept, watch)));
  const folder = await openOrMakeFolder(watch, totalBytes);
  const partial = `${pathOfHandle(folder)}/${PARTIAL_NAME}`;
  try {
    if (!tryLock(folder.fd, 'exclusive')) throw new Error(`another ssdwatch is writing to ${folderPath}`);
    await assertOurs(folder, folderPath);
    await rm(partial, { force: true });
    await assertRoom(watch.dir, totalBytes);
    let doneBytes = 0;
    for (const kept of due) {
      const bytes = bytesOf(kept, watch);
      await create(partial, (file) =>
        kept.role === 'fragmented'
          ? fillFragmented(file, bytes, signal)
          : fill(file, bytes, signal, (written) => onProgress(doneBytes + written, totalBytes)),
      );
      await rename(partial, pathOfHandle(folder) + kept.file.slice(folderPath.length));
      await folder.sync();
      doneBytes += bytes;
    }
  } finally {
    await folder.close();
  }
}

/**
 * Opens the folder of test files, and creates it if needed. It works through a handle to the parent folder, since after
 * an unmount the same path would lead to the file system beneath the mount point.
 */
async function openOrMakeFolder({ dir, mountPoint }: LocatedWatch, neededBytes: number): Promise<FileHandle> {
  const parent = await open(dirname(testFolderOf(dir)), constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    checkedMountPoint(dir, mountPoint);
    const path = join(pathOfHandle(parent), TEST_FOLDER);
    if (!(await lstat(path).catch(() => undefined))) {
      await assertRoom(pathOfHandle(parent), neededBytes);
      await mkdir(path, { mode: 0o755 });
    }
    return await openFolder(path, testFolderOf(dir));
  } finally {
    await parent.close();
  }
}

/**
 * Throws if the folder has entries but none of ssdwatch's test files. It then belongs to someone else and only shares
 * the name, as a checkout of this program does.
 */
async function assertOurs(folder: FileHandle, path: string): Promise<void> {
  const names = await readdir(pathOfHandle(folder));
  if (names.length > 0 && !names.some((name) => name === PARTIAL_NAME || /^(aging-\d+|control|pulse)$/.test(name))) {
    throw new InputError(`${path} holds other files, such as ${names[0]}; watch another folder on this drive`);
  }
}

export async function assertFolderIsNoLink(dir: string): Promise<void> {
  const path = testFolderOf(dir);
  if ((await lstat(path).catch(() => undefined))?.isSymbolicLink()) await (await openFolder(path)).close();
}

/** Refuses a symbolic link, with which a user who can write to the watched folder could redirect root's writes. */
async function openFolder(path: string, name = path): Promise<FileHandle> {
  try {
    return await open(path, constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
  } catch (error) {
    throw new InputError(`${name} must be a folder, and not a symbolic link: ${causeOf(error)}`);
  }
}

async function create(path: string, write: (file: FileHandle) => Promise<void>): Promise<void> {
  const file = await open(path, 'wx+', 0o644);
  try {
    await write(file);
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}

export async function fill(
  file: FileHandle,
  bytes: number,
  signal: AbortSignal,
  onProgress: (bytes: number) => void,
  sync = (): Promise<void> => file.datasync(),
): Promise<void> {
  // A cipher's keystream defeats compression and deduplication, and is faster to make than any drive can write it.
  const keystream = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
  const zeros = Buffer.alloc(MIB);
  for (let written = MIB; written <= bytes; written += MIB) {
    signal.throwIfAborted();
    await file.writeFile(keystream.update(zeros));
    if (written % SYNC_EVERY_BYTES === 0 || written === bytes) {
      await sync();
      await evict(file, written);
      onProgress(written);
    }
  }
}
