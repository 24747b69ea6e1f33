import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import type { Disk } from '../../host/block-stack.js';
import { readCounters } from '../../host/drive.js';
import { readExtents } from '../../host/extents.js';
import { openForReading, writtenAtMs } from '../../host/files.js';
import { cachedFraction, evict } from '../../host/page-cache.js';
import { codeOf } from '../../model/errors.js';
import type { Extent } from '../../model/extent.js';
import { GIB, KIB, MIB } from '../../model/units.js';
import { timeRequests } from '../../probe/readers/builtin.js';
import { sum, typicalOf } from '../../stats/summary.js';
import { insides, spreadOver } from '../offsets.js';
import { type Candidate, MIN_ALLOCATED_SHARE, MIN_FILE_BYTES, type Skip } from './sample.js';

/** One request at a time, since a deeper queue hides added latency (thesis 3.5). */
export const REQUEST_BYTES = 256 * KIB;
/** Of a larger file, only this much is sampled. */
const MAX_SPAN_BYTES = 4 * GIB;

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

/** Reads well inside the extents, so that fragmentation costs nothing. If they are too short for that, it is a kind apart. */
function planOf(
  extents: readonly Extent[] | undefined,
  bytes: number,
  maxBytes: number,
): { offsets: number[]; kind: string } {
  const whole = [{ logicalBytes: 0, lengthBytes: bytes }];
  const inside = insides(extents ?? whole, MIN_FILE_BYTES);
  const long = (extents ?? whole).filter(({ lengthBytes }) => lengthBytes >= MIN_FILE_BYTES);
  const isFragmented = sum(long.map(({ lengthBytes }) => lengthBytes)) < bytes / 2;
  const extentBytes = bytes / (extents?.length ?? 1);
  return {
    offsets: spreadOver(isFragmented ? whole : inside, REQUEST_BYTES, Math.floor(maxBytes / REQUEST_BYTES)),
    kind: isFragmented ? `fragmented ${Math.round(Math.log2(extentBytes))}` : extentBytes < 6 * MIB ? 'short' : 'long',
  };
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
