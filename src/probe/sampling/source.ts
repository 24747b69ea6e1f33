import { constants, type Stats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { readLayout, writeBack } from '../../host/extents.js';
import { closingOnError, writtenAtMs } from '../../host/files.js';
import { Leased, openFileWithoutLinks } from '../../host/open-without-links.js';
import { cachedFraction, evict } from '../../host/page-cache.js';
import type { Volume } from '../../host/volume.js';
import { wouldChangeAccessTime } from '../../host/volume.js';
import { type DataAge, LONG_AGO_MS } from '../../judge/references.js';
import { codeOf } from '../../model/errors.js';
import { REQUEST_BYTES } from '../../model/reading.js';
import { GIB, MIB, SECTOR_BYTES } from '../../model/units.js';
import { isAlwaysDirect } from '../cache-guard.js';
import { alternate, bytesIn, type FileRange, hasManyExtents, insides, joined, spreadOver } from '../offsets.js';

/** A file or a range of a device, with two separate sets of offsets to sample: one for each look. */
export interface Source {
  name: string;
  age: DataAge;
  /** The source's class by size and fragmentation. Latencies are comparable only within one class. */
  kind: string;
  handle: FileHandle;
  firstOffsets: number[];
  /**
   * The offsets for the second look. The first look leaves them unread, since a read can make a slow block fast again.
   */
  spareOffsets: number[];
  /**
   * Call after a look. Evicts what the reads put in the page cache, and throws if they went through the cache or the
   * file has changed since it was listed.
   */
  settle?(): Promise<void>;
}

/** A file as it was listed. */
export interface Candidate {
  path: Buffer;
  device: number;
  inode: number;
  sizeBytes: number;
  age: DataAge;
}

export interface OpenFile extends Source {
  sizeBytes: number;
  extents: number | undefined;
}

export type Skip =
  'tiny' | 'sparse' | 'not_owned' | 'unreadable' | 'changed' | 'cached' | 'compressed' | 'leased' | 'other_mounts';

export class Skipped extends Error {
  readonly reason: Skip;

  constructor(reason: Skip) {
    super(reason);
    this.reason = reason;
  }
}

export const MIN_FILE_BYTES = MIB;
/** The share of a file's data that must be allocated on the drive and uncompressed for the file to be sampled. */
const LEAST_PLACED_SHARE = 0.9;
/** Only this much of a file is checked for pages that the reads have left in the page cache. */
const MAX_CACHE_CHECK_BYTES = 4 * GIB;
/** The most extents listed in each sixteenth of a file. Listing all those of a large disk image can take minutes. */
const MOST_EXTENTS_PER_PART = 1024;
/** An extent shorter than this can be slow throughout, because reads are slow at the start of an extent. */
const SHORT_EXTENT_BYTES = 6 * MIB;
export const KINDS = { long: 'long', short: 'short' };

/**
 * The bounds on when a file's data was written. The earliest is the file's birth, unless its blocks are shared with
 * another file. The modification time is only the latest, since it may come from a change to one block or none.
 */
function ageOf(stats: Stats): DataAge {
  const latestMs = writtenAtMs(stats);
  return { earliestMs: stats.birthtimeMs ? Math.min(Math.floor(stats.birthtimeMs), latestMs) : LONG_AGO_MS, latestMs };
}

export function candidateOf(path: Buffer, stats: Stats): Candidate {
  return { path, device: stats.dev, inode: stats.ino, sizeBytes: stats.size, age: ageOf(stats) };
}

export function reasonToSkip(stats: Stats, volume: Volume): Skip | undefined {
  if (stats.size < MIN_FILE_BYTES) return 'tiny';
  if (stats.blocks * SECTOR_BYTES < LEAST_PLACED_SHARE * MIN_FILE_BYTES) return 'sparse';
  return wouldChangeAccessTime(stats, volume) ? 'not_owned' : undefined;
}

/**
 * Plans `requests` offsets for each of the two looks, spread over all the data. If the data has many extents, their
 * beginnings are avoided, so that fragmentation does not add to the latencies.
 */
export function planOver(
  data: readonly FileRange[],
  requests: number,
): Pick<Source, 'kind' | 'firstOffsets' | 'spareOffsets'> {
  const bytes = bytesIn(data);
  const extentBytes = bytes / Math.max(1, data.length);
  const isFragmented = hasManyExtents(data, bytes);
  const inside = isFragmented && extentBytes >= MIN_FILE_BYTES ? insides(data, MIN_FILE_BYTES) : [];
  const fileRanges = inside.length > 0 ? inside : joined(data);
  const [firstOffsets, spareOffsets] = alternate(spreadOver(fileRanges, REQUEST_BYTES, 2 * requests, Math.random()));
  const isWhole = !isFragmented || extentBytes >= SHORT_EXTENT_BYTES;
  const kind = isWhole
    ? KINDS[bytes < SHORT_EXTENT_BYTES ? 'short' : 'long']
    : `fragmented ${Math.round(Math.log2(extentBytes))}`;
  return { kind, firstOffsets, spareOffsets };
}

/** The parts of a file that hold data, so that a thin disk image is timed where it has been written. */
async function dataOf(file: FileHandle): Promise<{ data: FileRange[]; extents?: number; isShared?: boolean }> {
  const { size, blocks } = await file.stat();
  const allocatedBytes = Math.min(size, blocks * SECTOR_BYTES);
  const read = (): ReturnType<typeof readLayout> => readLayout(file, size, { mostPerPart: MOST_EXTENTS_PER_PART });
  let layout = await read();
  if (layout?.hasUnplacedData) {
    // New data has no place on the drive until it is written back.
    await writeBack(file);
    layout = await read();
  }
  if (!layout && allocatedBytes < LEAST_PLACED_SHARE * size) throw new Skipped('sparse');
  if (!layout) return { data: [{ logicalBytes: 0, lengthBytes: size }] };
  const { extents, plain, isShared } = layout;
  if (bytesIn(extents) < LEAST_PLACED_SHARE * MIN_FILE_BYTES) throw new Skipped('sparse');
  if (bytesIn(plain) < LEAST_PLACED_SHARE * bytesIn(extents)) throw new Skipped('compressed');
  return { data: plain, extents: plain.length, isShared };
}

/** Opens a file with O_DIRECT, which leaves the page cache untouched, or without it if the file system refuses. */
async function open(path: Buffer): Promise<FileHandle> {
  try {
    return await openFileWithoutLinks(path, constants.O_DIRECT);
  } catch (error) {
    if (error instanceof Leased) throw new Skipped('leased');
    if (codeOf(error) !== 'EINVAL') throw error;
    return openFileWithoutLinks(path);
  }
}

/** The caller closes the handle. */
export async function openFile(candidate: Candidate, requests: number, volume: Volume): Promise<OpenFile> {
  if (volume.cache) throw new Skipped('cached');
  return closingOnError(await open(candidate.path), (handle) => sourceOf(candidate, handle, requests, volume));
}

export async function sourceOf(
  candidate: Candidate,
  handle: FileHandle,
  requests: number,
  volume: Volume,
): Promise<OpenFile> {
  const { path, sizeBytes, inode, age } = candidate;
  const assertUnchanged = async (): Promise<void> => {
    const stats = await handle.stat();
    if (stats.ino !== inode || writtenAtMs(stats) !== age.latestMs) throw new Skipped('changed');
  };
  await assertUnchanged();
  const { data, extents, isShared } = await dataOf(handle);
  const plan = planOver(data, requests);
  if (plan.spareOffsets.length === 0) throw new Skipped('sparse');
  const checkedBytes = Math.min(sizeBytes, MAX_CACHE_CHECK_BYTES);
  const mayFillCache = !isAlwaysDirect(handle, volume) && cachedFraction(handle, checkedBytes) === 0;
  const settle = async (): Promise<void> => {
    const hasFilled = mayFillCache && cachedFraction(handle, checkedBytes) !== 0;
    if (hasFilled) await evict(handle, sizeBytes);
    await assertUnchanged();
    // The file's pages are now cached, so the reads were not direct, and readahead answered some of them.
    if (hasFilled) throw new Skipped('cached');
  };
  const ownAge = isShared ? { ...age, earliestMs: LONG_AGO_MS } : age;
  return { name: path.toString(), age: ownAge, handle, sizeBytes, extents, settle, ...plan };
}
