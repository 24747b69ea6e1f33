import { createCipheriv, randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, lstat, mkdir, open, readdir, rename, rm, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import type { WatchSettings } from '../config/settings.js';
import { pathOfHandle, writtenAtMs } from '../host/files.js';
import { tryLock } from '../host/lock.js';
import { evict } from '../host/page-cache.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import type { TrackedFile } from '../model/tracked-file.js';
import { DAY_MS, formatBytes, GIB, MIB } from '../model/units.js';

export const KEPT_FOLDER = 'ssdwatch';
const PARTIAL_NAME = '.partial';
const DAILY_NUMBERS = [7, 8];
const REWRITE_AFTER_MS = 7 * DAY_MS;
const MIN_FREE = { bytes: GIB, share: 0.1 };
/** Dirty pages count against the service's memory, so they are written out as they come. */
const SYNC_EVERY_BYTES = 32 * MIB;

export type Progress = (writtenBytes: number, totalBytes: number) => void;

export function keptFiles({ dir, files }: WatchSettings, hasPulses: boolean): TrackedFile[] {
  const path = (name: string): string => join(dir, KEPT_FOLDER, name);
  const aging = Array.from({ length: files }, (_, index): TrackedFile => {
    return { file: path(`aging-${index + 1}`), role: 'aging', daily: DAILY_NUMBERS.includes(index + 1) };
  });
  const pulse: TrackedFile[] = hasPulses ? [{ file: path('pulse'), role: 'pulse' }] : [];
  return [...aging, { file: path('control'), role: 'control' }, ...pulse];
}

/** The files that are missing, and the young ones that are a week old. An aging file that exists is never among them. */
export async function filesDue(files: readonly TrackedFile[], nowMs: number): Promise<TrackedFile[]> {
  const due: TrackedFile[] = [];
  for (const kept of files) {
    const stats = await lstat(kept.file).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
    });
    if (!stats || (kept.role !== 'aging' && nowMs - writtenAtMs(stats) >= REWRITE_AFTER_MS)) due.push(kept);
  }
  return due;
}

/** Throws, naming the sizes, if writing `bytes` would crowd the file system. */
export async function assertRoom(
  dir: string,
  bytes: number,
  whatNeeds = 'the files need',
  remedy = 'lower files or file_size in [[watch]]',
): Promise<void> {
  const { bavail, blocks, bsize } = await statfs(dir);
  const [freeBytes, totalBytes] = [bavail * bsize, blocks * bsize];
  const reserveBytes = Math.max(MIN_FREE.bytes, totalBytes * MIN_FREE.share);
  if (bytes > 0 && freeBytes - bytes < reserveBytes) {
    throw new Error(
      `not enough room: ${whatNeeds} ${formatBytes(bytes)}, ${formatBytes(freeBytes)} of ${formatBytes(totalBytes)} ` +
        `is free, and ${formatBytes(reserveBytes)} (1 GiB or 10%) must stay free; ${remedy}`,
    );
  }
}

/** Writes each file under another name and then renames it, so that a kill leaves no file half written. */
export async function writeKeptFiles(
  watch: WatchSettings,
  due: readonly TrackedFile[],
  signal: AbortSignal,
  onProgress: Progress,
): Promise<void> {
  const folderPath = join(watch.dir, KEPT_FOLDER);
  const totalBytes = due.length * watch.file_size;
  if (!(await lstat(folderPath).catch(() => undefined))) {
    await assertRoom(watch.dir, totalBytes);
    await mkdir(folderPath, { mode: 0o755 });
  }
  const folder = await openFolder(folderPath);
  const partial = `${pathOfHandle(folder)}/${PARTIAL_NAME}`;
  try {
    if (!tryLock(folder.fd, 'exclusive')) throw new Error(`another ssdwatch is writing to ${folderPath}`);
    await assertOurs(folder, folderPath);
    await rm(partial, { force: true });
    await assertRoom(watch.dir, totalBytes);
    for (const [index, { file }] of due.entries()) {
      await fill(partial, watch.file_size, signal, (bytes) => onProgress(index * watch.file_size + bytes, totalBytes));
      await rename(partial, pathOfHandle(folder) + file.slice(folderPath.length));
      await folder.sync();
    }
  } finally {
    await folder.close();
  }
}

/** A folder that merely has the name, such as a checkout of this program, is someone else's. */
async function assertOurs(folder: FileHandle, path: string): Promise<void> {
  const names = await readdir(pathOfHandle(folder));
  if (names.length > 0 && !names.some((name) => name === PARTIAL_NAME || /^(aging-\d+|control|pulse)$/.test(name))) {
    throw new InputError(`${path} holds other files, such as ${names[0]}; watch another folder on this drive`);
  }
}

export async function assertFolderIsNoLink(dir: string): Promise<void> {
  const path = join(dir, KEPT_FOLDER);
  if ((await lstat(path).catch(() => undefined))?.isSymbolicLink()) await (await openFolder(path)).close();
}

/** Whoever may write to the watched folder must not be able to steer root's writes elsewhere. */
async function openFolder(path: string): Promise<FileHandle> {
  try {
    return await open(path, constants.O_RDONLY | constants.O_DIRECTORY | constants.O_NOFOLLOW);
  } catch (error) {
    throw new InputError(`${path} must be a folder, and not a symbolic link: ${causeOf(error)}`);
  }
}

async function fill(
  path: string,
  bytes: number,
  signal: AbortSignal,
  onProgress: (bytes: number) => void,
): Promise<void> {
  // A cipher's keystream defeats compression and deduplication, and is faster to make than any drive can write it.
  const keystream = createCipheriv('aes-128-ctr', randomBytes(16), randomBytes(16));
  const zeros = Buffer.alloc(MIB);
  const file = await open(path, 'wx+', 0o644);
  try {
    for (let written = MIB; written <= bytes; written += MIB) {
      signal.throwIfAborted();
      await file.writeFile(keystream.update(zeros));
      if (written % SYNC_EVERY_BYTES === 0 || written === bytes) {
        await file.datasync();
        await evict(file, written);
        onProgress(written);
      }
    }
  } catch (error) {
    await rm(path, { force: true });
    throw error;
  } finally {
    await file.close();
  }
}
