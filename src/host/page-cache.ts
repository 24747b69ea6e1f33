import type { FileHandle } from 'node:fs/promises';
import { sum } from '../stats/summary.js';
import { fadvise, getpagesize, mincore, mmap, munmap } from './libc.js';

// posix_fadvise(2) and mmap(2)
const ADVICE = { random: 1, sequential: 2, dontNeed: 4 };
const PROT_READ = 1;
const MAP_SHARED = 1;
const MAP_FAILED = -1;

/**
 * The share of a file's first `bytes` that is in the page cache. Undefined where the kernel will not say:
 * it tells only root, the owner, and those who may write the file.
 */
export function cachedFraction(file: FileHandle, bytes: number): number | undefined {
  const pageBytes = getpagesize();
  const pages = new Uint8Array(Math.ceil(bytes / pageBytes));
  // A kernel that will not say calls every page cached, even one far past the end of the file.
  const pastTheEnd = new Uint8Array(1);
  if (!readResidency(file, 0, pages) || !readResidency(file, 2 ** 40, pastTheEnd) || pastTheEnd[0]) return undefined;
  return sum(pages.map((page) => page & 1)) / pages.length;
}

function readResidency(file: FileHandle, offsetBytes: number, pages: Uint8Array): boolean {
  const bytes = pages.length * getpagesize();
  const address = mmap(0, bytes, PROT_READ, MAP_SHARED, file.fd, offsetBytes);
  if (address === MAP_FAILED) return false;
  const isRead = mincore(address, bytes, pages) === 0;
  munmap(address, bytes);
  return isRead;
}

/** Drops the first `bytes` of this file alone from the page cache. */
export async function evict(file: FileHandle, bytes: number): Promise<void> {
  await fadvise(file.fd, 0, bytes, ADVICE.dontNeed);
  if (cachedFraction(file, bytes) === 0) return;
  // Dirty pages stay until they are written back. A file system that cannot sync has none.
  await file.datasync().catch(() => undefined);
  await fadvise(file.fd, 0, bytes, ADVICE.dontNeed);
}

/** Drops what has been written back of this range. */
export async function evictRange(file: FileHandle, offsetBytes: number, bytes: number): Promise<void> {
  await fadvise(file.fd, offsetBytes, bytes, ADVICE.dontNeed);
}

/** Doubles this descriptor's readahead, as fio does for its own. */
export async function adviseSequential(file: FileHandle): Promise<void> {
  await fadvise(file.fd, 0, 0, ADVICE.sequential);
}

/** This descriptor's reads then bring in just what they ask for, in single pages. */
export async function adviseRandom(file: FileHandle): Promise<void> {
  await fadvise(file.fd, 0, 0, ADVICE.random);
}
