import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { bytesOfPath } from '../formats/path-bytes.js';
import { readExtents } from '../host/extents.js';
import { closingOnError, openForReading, pathOfHandle, writtenAtMs } from '../host/files.js';
import { Leased, NotAFile, openFileWithoutLinks } from '../host/open-without-links.js';
import { codeOf, InputError } from '../model/errors.js';
import type { Extent } from '../model/extent.js';
import { MIB } from '../model/units.js';

/**
 * A file, open for measuring. All reads go through the handle, so they concern one file whatever becomes of its name.
 */
export interface Target {
  path: string;
  handle: FileHandle;
  sizeBytes: number;
  /** The part that is read: whole MiB from the start. */
  readBytes: number;
  writtenAtMs: number;
}

/** The file cannot be measured now, through no fault of the drive. */
export class NotMeasurable extends InputError {}

/** Reading the file now would disturb a program that is using it. */
export class InUse extends NotMeasurable {}

/** `path` is a real path. The caller closes the handle. */
export async function openTarget(path: string, maxBytes: number): Promise<Target> {
  const handle = await openFileWithoutLinks(bytesOfPath(path)).catch((error: unknown) => {
    if (error instanceof Leased) throw new InUse(error.message);
    throw error instanceof NotAFile ? new NotMeasurable(error.message) : error;
  });
  return closingOnError(handle, () => targetOf(path, handle, maxBytes));
}

export async function targetOf(path: string, handle: FileHandle, maxBytes: number): Promise<Target> {
  const stats = await handle.stat();
  if (stats.size < MIB) throw new NotMeasurable('smaller than 1 MiB, which is too little to time');
  const readBytes = Math.floor(Math.min(stats.size, maxBytes) / MIB) * MIB;
  return { path, handle, sizeBytes: stats.size, readBytes, writtenAtMs: writtenAtMs(stats) };
}

export async function openDirect({ handle }: Target): Promise<FileHandle> {
  try {
    return await openForReading(pathOfHandle(handle), constants.O_DIRECT);
  } catch (error) {
    throw codeOf(error) === 'EINVAL' ? new NotMeasurable('this file system refuses direct I/O') : error;
  }
}

/** Undefined where the file system does not tell, or the file holds no data. */
export async function extentsOf({ handle, readBytes }: Target): Promise<Extent[] | undefined> {
  const extents = await readExtents(handle, readBytes);
  return extents?.length ? extents : undefined;
}

export async function assertUnchanged(target: Target): Promise<void> {
  const stats = await target.handle.stat();
  if (stats.size < target.sizeBytes) throw new NotMeasurable('it shrank while it was read');
  if (writtenAtMs(stats) !== target.writtenAtMs) throw new NotMeasurable('it was written to while it was read');
}
