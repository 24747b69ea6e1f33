import type { FileHandle } from 'node:fs/promises';
import { adviseSequential, evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import type { Extent } from '../model/extent.js';
import { hasFlag, REQUEST_BYTES, type Reading, ROUND_MODES } from '../model/reading.js';
import { KIB, MIB } from '../model/units.js';
import { latenciesOf, readByTurns, type TurnOptions } from '../probe/by-turns.js';
import { bytesToEvict } from '../probe/cache-guard.js';
import { takeReadingSomehow } from '../probe/fall-back.js';
import type { Method } from '../probe/method.js';
import { bytesIn, insides, resampled, type Stretch, spreadOver } from '../probe/offsets.js';
import { readByPlan } from '../probe/readers/builtin.js';
import { systemError } from '../probe/readers/reader.js';
import { NotMeasurable, openDirect, type Target } from '../probe/target.js';
import { type Latencies, typicalOf, unqueuedOf } from '../stats/latencies.js';
import { clamp, lowerQuartile } from '../stats/summary.js';

export const SINGLE_SIZES_BYTES = [128 * KIB, 256 * KIB, 512 * KIB, MIB];
export const TRANSFER_SIZES_BYTES = [32, 128, 512, 1024, 2048, 4096, 8192].map((kib) => kib * KIB);
/** The thesis's large buffered read, with as many in flight as a direct reading has. */
const LARGE_READS = { blockBytes: 2 * MIB, depth: 4 };
/** Of each side, at each size, in each repeat. */
const SINGLE_BYTES = 8 * MIB;
const EDGE = { minExtentBytes: 2 * MIB, minExtents: 2, requests: 32 };

export interface Subject {
  target: Target;
  extents: Extent[] | undefined;
}

/** The file, and young data to compare it with if there is any. */
export interface Bench {
  file: Subject;
  fresh: Subject | undefined;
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

function whole({ target }: Subject): Stretch[] {
  return [{ logicalBytes: 0, lengthBytes: target.readBytes }];
}

/** False if most of the file is in extents that are shorter than the largest single request. */
export function hasInsides({ extents, target }: Subject): boolean {
  const long = extents?.filter(({ lengthBytes }) => lengthBytes >= MIB);
  return !long || bytesIn(long) >= target.readBytes / 2;
}

/** Away from seams and slow starts, where the file has such parts. */
function plainParts(subject: Subject): Stretch[] {
  return hasInsides(subject) ? insides(subject.extents ?? whole(subject), MIB) : whole(subject);
}

/** The latencies of each sample, read by turns. */
async function timeSamples(
  samples: readonly [Subject, offsets: number[]][],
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
  { volume, method }: Bench,
  { target }: Subject,
  mode: 'buffered' | 'direct',
  signal: AbortSignal,
): Promise<Reading> {
  const reading = await takeReadingSomehow({ target, volume, method, mode, signal }, ANY_TOOL, () => undefined);
  if (reading.error) throw systemError(reading.error);
  if (hasFlag(reading, 'cached'))
    throw new NotMeasurable('its reads do not come from the drive: it is in use, sparse or compressed');
  return reading;
}

async function readLarge({ target: { handle, readBytes } }: Subject, signal: AbortSignal): Promise<Results> {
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

async function readSingly(sides: [Side, Subject][], signal: AbortSignal): Promise<Results> {
  const results: Results = {};
  for (const blockBytes of SINGLE_SIZES_BYTES) {
    const count = SINGLE_BYTES / blockBytes;
    const samples = sides.map(([, subject]): [Subject, number[]] => [
      subject,
      resampled(spreadOver(plainParts(subject), blockBytes, count, Math.random()), count),
    ]);
    const latencies = await timeSamples(samples, { blockBytes }, signal);
    for (const [at, [side]] of sides.entries())
      results[`${side} latency ${blockBytes}`] = typicalOf(latencies[at] as Latencies);
  }
  return results;
}

async function readTransfers(subject: Subject, signal: AbortSignal): Promise<Results> {
  const results: Results = {};
  for (const blockBytes of TRANSFER_SIZES_BYTES.filter((bytes) => bytes <= subject.target.readBytes)) {
    const offsets = spreadOver(whole(subject), blockBytes, clamp((2 * MIB) / blockBytes, 1, 8), Math.random());
    const [latencies] = await timeSamples([[subject, offsets]], { blockBytes, rereads: 'none' }, signal);
    results[`transfer ${blockBytes}`] = blockBytes / lowerQuartile(latencies?.firstUs ?? []);
  }
  return results;
}

function edgeTrial(file: Subject): Trial[] {
  const long = file.extents?.filter(({ lengthBytes }) => lengthBytes >= EDGE.minExtentBytes) ?? [];
  if (long.length < EDGE.minExtents) return [];
  const starts = long.map(({ logicalBytes }) => logicalBytes);
  const ends = long.map(({ logicalBytes, lengthBytes }) => logicalBytes + lengthBytes - REQUEST_BYTES);
  const samples = [starts, ends].map((offsets): [Subject, number[]] => [file, resampled(offsets, EDGE.requests)]);
  return [
    async (signal): Promise<Results> => {
      const [start, end] = (await timeSamples(samples, { rereads: 'none' }, signal)).map(({ firstUs }) =>
        unqueuedOf(firstUs),
      );
      return { 'start latency': start, 'end latency': end };
    },
  ];
}

function sidesOf({ file, fresh }: Bench): [Side, Subject][] {
  const own: [Side, Subject] = ['file', file];
  return fresh ? [own, ['fresh', fresh]] : [own];
}

/** They need direct I/O. */
export function trialsByTurns(bench: Bench): Trial[] {
  return [(signal) => readSingly(sidesOf(bench), signal), ...edgeTrial(bench.file)];
}

/** One repeat of every experiment, in groups. The trials of a group are compared, so they belong close together. */
export function trialGroups(bench: Bench): Trial[][] {
  const { file, fresh, allowsDirect } = bench;
  const [buffered = [], direct = []] = ROUND_MODES.map((mode) =>
    sidesOf(bench).map(
      ([side, subject]): Trial =>
        async (signal) => {
          const reading = await readWhole(bench, subject, mode, signal);
          const starts = side === 'file' && mode === 'buffered' ? { 'start loss': reading.extent_start_loss } : {};
          return { [`${side} ${mode}`]: reading.wall_throughput_mb_per_s, ...starts };
        },
    ),
  );
  const large: Trial = (signal) => readLarge(file, signal);
  if (!allowsDirect) return [[...buffered, large]];
  return [[...buffered, large], direct, [...trialsByTurns(bench), (signal) => readTransfers(fresh ?? file, signal)]];
}
