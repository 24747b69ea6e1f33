import { closeSync, constants, openSync, readSync, type Stats } from 'node:fs';
import { access, type FileHandle, open, realpath } from 'node:fs/promises';
import { bytesOfPath, pathOfBytes } from '../formats/path-bytes.js';
import { codeOf } from '../model/errors.js';
import { KIB, MINUTE_MS } from '../model/units.js';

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

/** A path to what a handle has open, which no rename or symbolic link can redirect. */
export function pathOfHandle(handle: FileHandle): string {
  return `/proc/self/fd/${handle.fd}`;
}

/** A path to an entry of an open folder. */
export function pathIn(folder: FileHandle, name: Buffer): Buffer {
  return Buffer.concat([Buffer.from(`${pathOfHandle(folder)}/`), name]);
}

export async function using<Handle extends { close(): Promise<void> }, T>(
  handle: Handle,
  work: (handle: Handle) => Promise<T>,
): Promise<T> {
  try {
    return await work(handle);
  } finally {
    await handle.close();
  }
}

/** Like `using`, for work that hands the open handle on: it is closed only if the work fails. */
export async function closingOnError<T>(handle: FileHandle, work: (handle: FileHandle) => Promise<T>): Promise<T> {
  try {
    return await work(handle);
  } catch (error) {
    await handle.close();
    throw error;
  }
}

/** The major and minor number in a file's `dev` or `rdev`, by the layout of dev_t in makedev(3). */
export function numbersOfDevice(dev: number | bigint): [major: number, minor: number] {
  const bits = BigInt(dev);
  const major = ((bits >> 8n) & 0xfffn) | ((bits >> 32n) & 0xfffff000n);
  const minor = (bits & 0xffn) | ((bits >> 12n) & 0xffffff00n);
  return [Number(major), Number(minor)];
}

/**
 * Checks for a file off the main thread, since the drive may hang. If the check fails with EIO, the file counts as
 * existing.
 */
export function exists(path: string): Promise<boolean> {
  return access(bytesOfPath(path)).then(
    () => true,
    (error: unknown) => codeOf(error) === 'EIO',
  );
}

/**
 * Estimates when a file's data was written: the later of its birth and modification times, since copying tools preserve
 * an old modification time. A modification time well after the inode's last change cannot be true, and is ignored.
 */
export function writtenAtMs({ birthtimeMs, mtimeMs, ctimeMs }: Stats): number {
  return Math.floor(mtimeMs > ctimeMs + MINUTE_MS ? birthtimeMs || ctimeMs : Math.max(birthtimeMs, mtimeMs));
}

/** The bytes of a file or pipe. Each chunk is overwritten by the next. */
export function* chunksOf(path: string): Generator<Uint8Array> {
  const fd = path === '-' ? 0 : openSync(bytesOfPath(path), 'r');
  try {
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let bytes = readSync(fd, chunk); bytes > 0; bytes = readSync(fd, chunk)) yield chunk.subarray(0, bytes);
  } finally {
    if (fd !== 0) closeSync(fd);
  }
}

/** The file's birth time. It tells a file apart from a later one that reuses its inode number. */
export function bornMsOf({ birthtimeMs }: Stats): number {
  return Math.floor(birthtimeMs);
}

/** As `realpath`, for a path whose bytes need not be UTF-8. */
export async function realPathOf(path: string): Promise<string> {
  return pathOfBytes(await realpath(bytesOfPath(path), 'buffer'));
}
