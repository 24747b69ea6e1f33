import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { Disk } from '../host/block-stack.js';
import { readCounters } from '../host/drive.js';
import { readExtents } from '../host/extents.js';
import { openForReading, writtenAtMs } from '../host/files.js';
import { cachedFraction, evict } from '../host/page-cache.js';
import { codeOf } from '../model/errors.js';
import type { Extent } from '../model/extent.js';
import { GIB, KIB, MIB } from '../model/units.js';
import { insides, type Stretch, spreadOver } from '../probe/offsets.js';
import { timeRequests } from '../probe/readers/builtin.js';
import { sum, typicalOf } from '../stats/summary.js';
import { type Candidate, MIN_ALLOCATED_SHARE, MIN_FILE_BYTES, type Skip } from './sample.js';

/** One request at a time, since a deeper queue hides added latency (thesis 3.5). */
export const REQUEST_BYTES = 256 * KIB;
/** Of a larger file, only this much is sampled. */
const MAX_SPAN_BYTES = 4 * GIB;
/** A slow start can fill a short extent, and is lost in a long one. */
const EXTENT_BYTES = { short: 6 * MIB, harmless: 64 * MIB };

export interface FileReading {
  mbPerS: number;
  bytes: number;
  extents: number | undefined;
  /** Files of one kind can be compared. */
  kind: string;
}

export class Skipped extends Error {
  readonly reason: Skip;

  constructor(reason: Skip) {
    super(reason);
    this.reason = reason;
  }
}

/** Undefined where the file system does not tell. */
async function writtenExtents(file: FileHandle, bytes: number): Promise<Extent[] | undefined> {
  const isWhole = (extents: Extent[] | undefined): boolean =>
    !extents || sum(extents.map(({ lengthBytes }) => lengthBytes)) >= MIN_ALLOCATED_SHARE * bytes;
  const first = await readExtents(file, bytes);
  if (isWhole(first)) return first;
  // New data has no place on the drive until it is written back.
  await file.datasync().catch(() => undefined);
  const second = await readExtents(file, bytes);
  if (!isWhole(second)) throw new Skipped('sparse');
  return second;
}

/** Of a file with many seams it reads only the insides of the extents, so that its fragmentation costs nothing. */
function planOf(extents: readonly Extent[] = [], bytes: number, maxBytes: number): { offsets: number[]; kind: string } {
  const extentBytes = bytes / Math.max(1, extents.length);
  const spread = (stretches: Stretch[]): number[] =>
    spreadOver(stretches, REQUEST_BYTES, Math.floor(maxBytes / REQUEST_BYTES));
  const hasFewSeams = extents.length <= 2 || extentBytes >= EXTENT_BYTES.harmless;
  const inside = hasFewSeams ? [] : spread(insides(extents, MIN_FILE_BYTES));
  const offsets =
    inside.length > 0 && extentBytes >= MIN_FILE_BYTES ? inside : spread([{ logicalBytes: 0, lengthBytes: bytes }]);
  if (hasFewSeams || extentBytes >= EXTENT_BYTES.short)
    return { offsets, kind: bytes < EXTENT_BYTES.short ? 'short' : 'long' };
  return { offsets, kind: `fragmented ${Math.round(Math.log2(extentBytes))}` };
}

/** Direct where the file system allows, which leaves the cache as it is. */
async function open({ path }: Candidate): Promise<FileHandle> {
  try {
    return await openForReading(path, constants.O_NOFOLLOW | constants.O_DIRECT);
  } catch (error) {
    if (codeOf(error) !== 'EINVAL') throw error;
    return openForReading(path, constants.O_NOFOLLOW);
  }
}

export async function readFile(
  candidate: Candidate,
  maxBytes: number,
  disk: Disk | undefined,
  signal: AbortSignal,
): Promise<FileReading> {
  const file = await open(candidate);
  const assertUnchanged = async (): Promise<void> => {
    const stats = await file.stat();
    if (stats.ino !== candidate.inode || writtenAtMs(stats) !== candidate.writtenAtMs) throw new Skipped('changed');
  };
  try {
    await assertUnchanged();
    const spanBytes = Math.min(candidate.sizeBytes, MAX_SPAN_BYTES);
    const extents = await writtenExtents(file, spanBytes);
    const { offsets, kind } = planOf(extents, spanBytes, maxBytes);
    const wasCached = cachedFraction(file, spanBytes) !== 0;
    const before = disk && readCounters(disk);
    const latenciesUs = await timeRequests(file, REQUEST_BYTES, offsets, signal);
    const after = disk && readCounters(disk);
    // Some file systems go through the cache whatever they are asked.
    if (!wasCached && cachedFraction(file, spanBytes) !== 0) await evict(file, spanBytes);
    await assertUnchanged();
    const bytes = offsets.length * REQUEST_BYTES;
    if (wasCached && (!before || !after || after.readBytes - before.readBytes < bytes / 2)) throw new Skipped('cached');
    return { mbPerS: REQUEST_BYTES / typicalOf(latenciesUs), bytes, extents: extents?.length, kind };
  } finally {
    await file.close();
  }
}
