import type { FileHandle } from 'node:fs/promises';
import { MIB } from '../model/units.js';
import { sum } from '../stats/summary.js';
import { writeBack } from './extents.js';
import { fadvise, getpagesize, mincore, mmap, munmap } from './libc.js';

// posix_fadvise(2) and mmap(2)
const ADVICE = { random: 1, sequential: 2, dontNeed: 4 };
const PROT_READ = 1;
const MAP_SHARED = 1;
const MAP_FAILED = -1;
/** The page cache is queried in windows of this size. */
const WINDOW_BYTES = 64 * MIB;
const LOAD_BYTES = MIB;

/** What was cached of a range of a file. */
export interface CachedPages {
  offsetBytes: number;
  bytes: number;
  /**
   * For each window that had cached pages, keyed by its offset: one byte for each page, which is 1 if it was cached.
   */
  windows: Map<number, Uint8Array>;
}

/**
 * The share of a file's first `bytes` that is in the page cache. Undefined where the kernel will not say:
 * it tells only root, the owner, and those who may write the file.
 */
export function cachedFraction(file: FileHandle, bytes: number): number | undefined {
  const pages = residency(file, 0, bytes);
  // Where mincore(2) withholds the answer, it reports every page as cached. Asking about a page far past the end of the
  // file detects this.
  return pages && residency(file, 2 ** 40, 1)?.[0] === 0 ? sum(pages) / pages.length : undefined;
}

/** Where the first cached page among a file's first `bytes` begins. It is 0 where the kernel will not say. */
export function firstCachedBytes(file: FileHandle, bytes: number): number | undefined {
  const page = residency(file, 0, bytes)?.indexOf(1) ?? -1;
  return page < 0 ? undefined : page * getpagesize();
}

/** A 1 for each page that is cached, and a 0 for each other. */
function residency(file: FileHandle, offsetBytes: number, bytes: number): Uint8Array | undefined {
  const pages = new Uint8Array(Math.ceil(bytes / getpagesize()));
  const address = mmap(0, bytes, PROT_READ, MAP_SHARED, file.fd, offsetBytes);
  if (address === MAP_FAILED) return undefined;
  const isRead = mincore(address, bytes, pages) === 0;
  munmap(address, bytes);
  return isRead ? pages.map((page) => page & 1) : undefined;
}

/** The runs of pages with this value, as offsets from the first page and lengths, in bytes. */
function* runsOf(value: 0 | 1, pages: Uint8Array): Generator<[offsetBytes: number, bytes: number]> {
  for (let first = pages.indexOf(value), end = 0; first >= 0; first = pages.indexOf(value, end)) {
    end = pages.indexOf(1 - value, first);
    if (end < 0) end = pages.length;
    yield [first * getpagesize(), (end - first) * getpagesize()];
  }
}

function* windowsOf(offsetBytes: number, bytes: number): Generator<[offsetBytes: number, bytes: number]> {
  for (let done = 0; done < bytes; done += WINDOW_BYTES)
    yield [offsetBytes + done, Math.min(WINDOW_BYTES, bytes - done)];
}

/**
 * Records which pages of a range are cached. `offsetBytes` must be page-aligned. If `earlier` is given, it must be a
 * record of the whole file, and the pages cached then are included. In that case the range must either begin at a
 * multiple of 64 MiB or cross no such multiple.
 */
export function cachedPages(file: FileHandle, offsetBytes: number, bytes: number, earlier?: CachedPages): CachedPages {
  const windows = new Map<number, Uint8Array>();
  for (const [startBytes, windowBytes] of windowsOf(offsetBytes, bytes)) {
    const intoWindowBytes = startBytes % WINDOW_BYTES;
    const before = earlier?.windows.get(startBytes - intoWindowBytes)?.subarray(intoWindowBytes / getpagesize());
    const now = residency(file, startBytes, windowBytes);
    const pages = before ? now?.map((page, at) => page | (before[at] ?? 0)) : now;
    if (pages?.includes(1)) windows.set(startBytes, pages);
  }
  return { offsetBytes, bytes, windows };
}

/** Restores the page cache to what `cachedPages` recorded: reads the pages that were cached, and evicts the others. */
export async function restoreCache(file: FileHandle, { offsetBytes, bytes, windows }: CachedPages): Promise<void> {
  await adviseRandom(file);
  for (const [startBytes, windowBytes] of windowsOf(offsetBytes, bytes)) {
    const pages = windows.get(startBytes);
    const absent = pages ? runsOf(0, pages) : [[0, windowBytes] as const];
    for (const [runOffsetBytes, runBytes] of absent) await evictRange(file, startBytes + runOffsetBytes, runBytes);
    if (!pages) continue;
    const buffer = Buffer.allocUnsafe(LOAD_BYTES);
    for (const [runOffsetBytes, runBytes] of runsOf(1, pages))
      for (let done = 0; done < runBytes; done += LOAD_BYTES)
        await file.read(buffer, 0, Math.min(LOAD_BYTES, runBytes - done), startBytes + runOffsetBytes + done);
  }
}

/** Drops the first `bytes` of this file alone from the page cache. */
export async function evict(file: FileHandle, bytes: number): Promise<void> {
  await evictRange(file, 0, bytes);
  if (cachedFraction(file, bytes) === 0) return;
  // Dirty pages stay until they are written back.
  await writeBack(file);
  await evictRange(file, 0, bytes);
}

/** Drops the clean pages of this range from the page cache. Dirty pages stay. */
export async function evictRange(file: FileHandle, offsetBytes: number, bytes: number): Promise<void> {
  await fadvise(file.fd, offsetBytes, bytes, ADVICE.dontNeed);
}

/** Doubles this descriptor's readahead, as fio does for its own. */
export async function adviseSequential(file: FileHandle): Promise<void> {
  await fadvise(file.fd, 0, 0, ADVICE.sequential);
}

/** Turns off readahead for this descriptor, so that its reads cache only the pages that they ask for. */
export async function adviseRandom(file: FileHandle): Promise<void> {
  await fadvise(file.fd, 0, 0, ADVICE.random);
}
