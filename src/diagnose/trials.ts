import type { FileHandle } from 'node:fs/promises';
import { adviseSequential, evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import type { Extent } from '../model/extent.js';
import { hasFlag, REQUEST_BYTES, type Reading, ROUND_MODES } from '../model/reading.js';
import { KIB, MIB } from '../model/units.js';
import { latenciesOf, readByTurns, type TurnOptions } from '../probe/by-turns.js';
import { bytesToEvict } from '../probe/cache-guard.js';
import { takeReadingWithFallback } from '../probe/fall-back.js';
import type { Method } from '../probe/method.js';
import { bytesIn, type FileRange, insides, resampled, spreadOver } from '../probe/offsets.js';
import { readByPlan } from '../probe/readers/builtin.js';
import { systemError } from '../probe/readers/reader.js';
import { NotMeasurable, openDirect, type Target } from '../probe/target.js';
import { type Latencies, typicalOf, unqueuedOf } from '../stats/latencies.js';
import { clamp, lowerQuartile } from '../stats/summary.js';

export const SINGLE_SIZES_BYTES = [128 * KIB, 256 * KIB, 512 * KIB, MIB];
export const TRANSFER_SIZES_BYTES = [32, 128, 512, 1024, 2048, 4096, 8192].map((kib) => kib * KIB);
/** The large buffered read from Borge's thesis, with as many reads in flight as a direct reading has. */
const LARGE_READS = { blockBytes: 2 * MIB, depth: 4 };
/** The bytes read in single requests from the file and from the fresh data, at each size in each repeat. */
const SINGLE_BYTES = 8 * MIB;
const EDGE = { minExtentBytes: 2 * MIB, minExtents: 2, requests: 32 };

export interface TrialFile {
  target: Target;
  extents: Extent[] | undefined;
}

/** The file, and young data to compare it with if there is any. */
export interface TrialSetup {
  file: TrialFile;
  fresh: TrialFile | undefined;
  volume: Volume;
  method: Method;
  allowsDirect: boolean;
}

type Side = 'file' | 'fresh';
/** Throughputs are in MB/s and latencies in µs. */
export type Measure =
  | `${Side} ${'buffered' | 'direct'}`
  | `${Side} latency ${number}`
  | `transfer ${number}`
  | 'large reads'
  | 'start loss'
  | `${'start' | 'end'} latency`;
export type Results = Partial<Record<Measure, number>>;
type Trial = (signal: AbortSignal) => Promise<Results>;

function whole({ target }: TrialFile): FileRange[] {
  return [{ logicalBytes: 0, lengthBytes: target.readBytes }];
}

/** False if most of the file is in extents that are shorter than the largest single request. */
export function hasInsides({ extents, target }: TrialFile): boolean {
  const long = extents?.filter(({ lengthBytes }) => lengthBytes >= MIB);
  return !long || bytesIn(long) >= target.readBytes / 2;
}

/** The ranges of the file away from extent boundaries and slow starts, or the whole file if its extents are short. */
function plainParts(trialFile: TrialFile): FileRange[] {
  return hasInsides(trialFile) ? insides(trialFile.extents ?? whole(trialFile), MIB) : whole(trialFile);
}

/** Reads the samples interleaved, and returns the latencies of each. */
async function timeSamples(
  samples: readonly [TrialFile, offsets: number[]][],
  options: TurnOptions,
  signal: AbortSignal,
): Promise<Latencies[]> {
  const participants: { file: FileHandle; offsets: number[] }[] = [];
  try {
    for (const [{ target }, offsets] of samples) participants.push({ file: await openDirect(target), offsets });
    return (await readByTurns(participants, signal, options)).map(({ requests, hasShrunk, errorCode }) => {
      if (errorCode) throw systemError(errorCode);
      if (hasShrunk) throw new NotMeasurable('it shrank while it was read');
      return latenciesOf(requests);
    });
  } finally {
    for (const { file } of participants) await file.close();
  }
}

const ANY_TOOL = { reader: 'auto', tracer: 'auto' } as const;

async function readWhole(
  { volume, method }: TrialSetup,
  { target }: TrialFile,
  mode: 'buffered' | 'direct',
  signal: AbortSignal,
): Promise<Reading> {
  const reading = await takeReadingWithFallback({ target, volume, method, mode, signal }, ANY_TOOL, () => undefined);
  if (reading.error) throw systemError(reading.error);
  if (hasFlag(reading, 'cached'))
    throw new NotMeasurable('its reads do not come from the drive: it is in use, sparse or compressed');
  return reading;
}

async function readLarge({ target: { handle, readBytes } }: TrialFile, signal: AbortSignal): Promise<Results> {
  const evictedBytes = bytesToEvict(handle, readBytes);
  await evict(handle, readBytes);
  await adviseSequential(handle);
  try {
    const { reads, wallUs } = await readByPlan(
      { ...LARGE_READS, fd: handle.fd, offsetBytes: 0, bytes: readBytes },
      signal,
    );
    return { 'large reads': reads.reduce((bytes, [, , , size]) => bytes + size, 0) / wallUs };
  } finally {
    await evict(handle, evictedBytes);
  }
}

async function readSingly(sides: [Side, TrialFile][], signal: AbortSignal): Promise<Results> {
  const results: Results = {};
  for (const blockBytes of SINGLE_SIZES_BYTES) {
    const count = SINGLE_BYTES / blockBytes;
    const samples = sides.map(([, trialFile]): [TrialFile, number[]] => [
      trialFile,
      resampled(spreadOver(plainParts(trialFile), blockBytes, count, Math.random()), count),
    ]);
    const latencies = await timeSamples(samples, { blockBytes }, signal);
    for (const [at, [side]] of sides.entries())
      results[`${side} latency ${blockBytes}`] = typicalOf(latencies[at] as Latencies);
  }
  return results;
}

async function readTransfers(trialFile: TrialFile, signal: AbortSignal): Promise<Results> {
  const results: Results = {};
  for (const blockBytes of TRANSFER_SIZES_BYTES.filter((bytes) => bytes <= trialFile.target.readBytes)) {
    const offsets = spreadOver(whole(trialFile), blockBytes, clamp((2 * MIB) / blockBytes, 1, 8), Math.random());
    const [latencies] = await timeSamples([[trialFile, offsets]], { blockBytes, rereads: 'none' }, signal);
    results[`transfer ${blockBytes}`] = blockBytes / lowerQuartile(latencies?.firstUs ?? []);
  }
  return results;
}

function edgeTrial(file: TrialFile): Trial[] {
  const long = file.extents?.filter(({ lengthBytes }) => lengthBytes >= EDGE.minExtentBytes) ?? [];
  if (long.length < EDGE.minExtents) return [];
  const starts = long.map(({ logicalBytes }) => logicalBytes);
  const ends = long.map(({ logicalBytes, lengthBytes }) => logicalBytes + lengthBytes - REQUEST_BYTES);
  const samples = [starts, ends].map((offsets): [TrialFile, number[]] => [file, resampled(offsets, EDGE.requests)]);
  return [
    async (signal): Promise<Results> => {
      const [start, end] = (await timeSamples(samples, { rereads: 'none' }, signal)).map(({ firstUs }) =>
        unqueuedOf(firstUs),
      );
      return { 'start latency': start, 'end latency': end };
    },
  ];
}

function sidesOf({ file, fresh }: TrialSetup): [Side, TrialFile][] {
  const own: [Side, TrialFile] = ['file', file];
  return fresh ? [own, ['fresh', fresh]] : [own];
}

/** The trials that time interleaved single requests. They need direct I/O. */
export function trialsByTurns(setup: TrialSetup): Trial[] {
  return [(signal) => readSingly(sidesOf(setup), signal), ...edgeTrial(setup.file)];
}

/** One repeat of every experiment, in groups. Trials in a group are compared, so they should run close in time. */
export function trialGroups(setup: TrialSetup): Trial[][] {
  const { file, fresh, allowsDirect } = setup;
  const [buffered = [], direct = []] = ROUND_MODES.map((mode) =>
    sidesOf(setup).map(
      ([side, trialFile]): Trial =>
        async (signal) => {
          const reading = await readWhole(setup, trialFile, mode, signal);
          const starts = side === 'file' && mode === 'buffered' ? { 'start loss': reading.extent_start_loss } : {};
          return { [`${side} ${mode}`]: reading.wall_throughput_mb_per_s, ...starts };
        },
    ),
  );
  const large: Trial = (signal) => readLarge(file, signal);
  if (!allowsDirect) return [[...buffered, large]];
  return [[...buffered, large], direct, [...trialsByTurns(setup), (signal) => readTransfers(fresh ?? file, signal)]];
}
