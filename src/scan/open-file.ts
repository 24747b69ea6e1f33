import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { readLayout, writeBack } from '../host/extents.js';
import { closingOnError, writtenAtMs } from '../host/files.js';
import { Leased, openFileWithoutLinks } from '../host/open-without-links.js';
import { cachedFraction, evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import { codeOf } from '../model/errors.js';
import type { Extent } from '../model/extent.js';
import { GIB, MIB } from '../model/units.js';
import { readByTurns, TURN_BYTES } from '../probe/by-turns.js';
import { isAlwaysDirect } from '../probe/cache-guard.js';
import { meterTraffic } from '../probe/load.js';
import { alternate, bytesIn, hasManySeams, insides, type Stretch, spreadOver } from '../probe/offsets.js';
import { type Candidate, MIN_ALLOCATED_SHARE, MIN_FILE_BYTES, type Skip } from './sample.js';

/** Of a larger file, only this much is sampled. */
const MAX_SPAN_BYTES = 4 * GIB;
/** A slow start can fill an extent that is shorter. */
const SHORT_EXTENT_BYTES = 6 * MIB;
/** One block is read twice, the first time to wake the drive. */
export const CACHE_TEST_BYTES = TURN_BYTES;

/** Something of which a scan reads two samples. */
export interface Source {
  candidate: Pick<Candidate, 'path' | 'writtenAtMs'>;
  handle: FileHandle;
  firstOffsets: number[];
  /** Left unread by the first pass. */
  spareOffsets: number[];
  /** After a pass: leaves the cache as it was, and throws if the readings are not those of the file that was listed. */
  settle?(): Promise<void>;
}

export interface OpenFile extends Source {
  candidate: Candidate;
  wasCached: boolean;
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
    !extents || bytesIn(extents) >= MIN_ALLOCATED_SHARE * bytes;
  let layout = await readLayout(file, bytes);
  if (!isWhole(layout?.extents)) {
    // New data has no place on the drive until it is written back.
    await writeBack(file);
    layout = await readLayout(file, bytes);
  }
  if (!isWhole(layout?.extents)) throw new Skipped('sparse');
  if (!isWhole(layout?.plain)) throw new Skipped('compressed');
  return layout?.plain;
}

/** Of a file with many seams it reads only the insides of the extents, so that its fragmentation costs nothing. */
function planOf(extents: readonly Extent[] = [], bytes: number, count: number): { offsets: number[]; kind: string } {
  const extentBytes = bytes / Math.max(1, extents.length);
  const phase = Math.random();
  const spread = (stretches: Stretch[]): number[] => spreadOver(stretches, TURN_BYTES, count, phase);
  const hasFewSeams = !hasManySeams(extents, bytes);
  const inside = hasFewSeams ? [] : spread(insides(extents, MIN_FILE_BYTES));
  const offsets =
    inside.length > 0 && extentBytes >= MIN_FILE_BYTES ? inside : spread([{ logicalBytes: 0, lengthBytes: bytes }]);
  if (hasFewSeams || extentBytes >= SHORT_EXTENT_BYTES)
    return { offsets, kind: bytes < SHORT_EXTENT_BYTES ? 'short' : 'long' };
  return { offsets, kind: `fragmented ${Math.round(Math.log2(extentBytes))}` };
}

/** Direct where the file system allows, which leaves the cache as it is. */
async function open({ path }: Candidate): Promise<FileHandle> {
  try {
    return await openFileWithoutLinks(path, constants.O_DIRECT);
  } catch (error) {
    if (error instanceof Leased) throw new Skipped('leased');
    if (codeOf(error) !== 'EINVAL') throw error;
    return openFileWithoutLinks(path);
  }
}

function spanOf({ sizeBytes }: Candidate): number {
  return Math.min(sizeBytes, MAX_SPAN_BYTES);
}

async function assertUnchanged(file: FileHandle, candidate: Candidate): Promise<void> {
  const stats = await file.stat();
  if (stats.ino !== candidate.inode || writtenAtMs(stats) !== candidate.writtenAtMs) throw new Skipped('changed');
}

/** Some file systems go through the cache whatever they are asked. */
async function assertReadsReachDrive(file: FileHandle, { disks }: Volume, signal: AbortSignal): Promise<void> {
  const trafficSoFar = meterTraffic(disks);
  const [timings] = await readByTurns([{ file, offsets: [0] }], signal, {
    blockBytes: CACHE_TEST_BYTES / 2,
    leavesOut: 'cached',
  });
  if (timings?.leftOut.size || (trafficSoFar(0)?.readBytes ?? 0) < CACHE_TEST_BYTES / 2) throw new Skipped('cached');
}

/** Plans `requests` for the first pass, or half of a smaller file. The caller closes the handle. */
export async function openFile(
  candidate: Candidate,
  requests: number,
  volume: Volume,
  signal: AbortSignal,
): Promise<OpenFile> {
  if (volume.cache) throw new Skipped('cached');
  return closingOnError(await open(candidate), async (handle) => {
    await assertUnchanged(handle, candidate);
    const extents = await writtenExtents(handle, spanOf(candidate));
    const { offsets, kind } = planOf(extents, spanOf(candidate), 2 * requests);
    const wasCached = cachedFraction(handle, spanOf(candidate)) !== 0;
    if (wasCached) await assertReadsReachDrive(handle, volume, signal);
    const [firstOffsets, spareOffsets] = alternate(offsets);
    const file = { candidate, handle, wasCached, firstOffsets, spareOffsets, extents: extents?.length, kind };
    return { ...file, settle: () => settle(file, volume) };
  });
}

async function settle({ candidate, handle, wasCached }: OpenFile, volume: Volume): Promise<void> {
  const hasFilled = !wasCached && !isAlwaysDirect(handle, volume) && cachedFraction(handle, spanOf(candidate)) !== 0;
  if (hasFilled) await evict(handle, spanOf(candidate));
  await assertUnchanged(handle, candidate);
  // Then its reads went through the cache, and readahead has answered some.
  if (hasFilled) throw new Skipped('cached');
}
