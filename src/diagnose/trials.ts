import { adviseSequential, evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import type { Extent } from '../model/extent.js';
import { hasFlag, type Reading, ROUND_MODES } from '../model/reading.js';
import { KIB, MIB } from '../model/units.js';
import type { Method } from '../probe/method.js';
import { insides, type Stretch, spreadOver } from '../probe/offsets.js';
import { readByPlan, timeRequests } from '../probe/readers/builtin.js';
import { systemError } from '../probe/readers/reader.js';
import { takeReading } from '../probe/take-reading.js';
import { NotMeasurable, openDirect, type Target } from '../probe/target.js';
import { thinned } from '../stats/curves.js';
import { clamp, median, typicalOf } from '../stats/summary.js';

export const SINGLE_SIZES_BYTES = [128 * KIB, 256 * KIB, 512 * KIB, MIB];
export const TRANSFER_SIZES_BYTES = [32, 128, 512, 1024, 2048, 4096, 8192].map((kib) => kib * KIB);
/** The thesis's large buffered read, with as many in flight as a direct reading has. */
const LARGE_READS = { blockBytes: 2 * MIB, depth: 4 };
const SINGLE_REQUESTS = { least: 8, most: 24, bytesForEach: 4 * MIB };
const EDGE = { blockBytes: 256 * KIB, minExtentBytes: 2 * MIB, minExtents: 2, maxExtents: 32 };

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
  return !long || long.reduce((bytes, { lengthBytes }) => bytes + lengthBytes, 0) >= target.readBytes / 2;
}

async function latenciesOf(
  { target }: Subject,
  blockBytes: number,
  offsets: number[],
  signal: AbortSignal,
): Promise<number[]> {
  const file = await openDirect(target);
  return timeRequests(file, blockBytes, offsets, signal).finally(() => file.close());
}

async function readWhole(
  { volume, method }: Bench,
  { target }: Subject,
  mode: 'buffered' | 'direct',
  signal: AbortSignal,
): Promise<Reading> {
  const reading = await takeReading({ target, volume, method, mode, signal });
  if (reading.error) throw systemError(reading.error);
  if (hasFlag(reading, 'cached'))
    throw new NotMeasurable('its reads do not come from the drive: it is in use, sparse or compressed');
  return reading;
}

async function readLarge({ target: { handle, readBytes } }: Subject, signal: AbortSignal): Promise<Results> {
  await evict(handle, readBytes);
  await adviseSequential(handle);
  try {
    const { reads, wallUs } = await readByPlan(
      { ...LARGE_READS, fd: handle.fd, offsetBytes: 0, bytes: readBytes },
      signal,
    );
    return { 'large reads': reads.reduce((bytes, [, , , size]) => bytes + size, 0) / wallUs };
  } finally {
    await evict(handle, 2 * readBytes);
  }
}

/** The file and the fresh data by turns at each size, so that both meet the same moment. */
async function readSingly(sides: [Side, Subject][], signal: AbortSignal): Promise<Results> {
  const results: Results = {};
  for (const blockBytes of SINGLE_SIZES_BYTES) {
    for (const [side, subject] of Math.random() < 0.5 ? sides : sides.toReversed()) {
      const { least, most, bytesForEach } = SINGLE_REQUESTS;
      const stretches = hasInsides(subject) ? insides(subject.extents ?? whole(subject), MIB) : whole(subject);
      const count = clamp(Math.round(subject.target.readBytes / bytesForEach), least, most);
      const offsets = spreadOver(stretches, blockBytes, count, Math.random());
      results[`${side} latency ${blockBytes}`] = typicalOf(await latenciesOf(subject, blockBytes, offsets, signal));
    }
  }
  return results;
}

async function readTransfers(subject: Subject, signal: AbortSignal): Promise<Results> {
  const results: Results = {};
  for (const blockBytes of TRANSFER_SIZES_BYTES.filter((bytes) => bytes <= subject.target.readBytes)) {
    const offsets = spreadOver(whole(subject), blockBytes, clamp((2 * MIB) / blockBytes, 1, 8), Math.random());
    results[`transfer ${blockBytes}`] = blockBytes / median(await latenciesOf(subject, blockBytes, offsets, signal));
  }
  return results;
}

function edgeTrial(file: Subject): Trial[] {
  const long = file.extents?.filter(({ lengthBytes }) => lengthBytes >= EDGE.minExtentBytes) ?? [];
  if (long.length < EDGE.minExtents) return [];
  const offsets = thinned(long, EDGE.maxExtents).flatMap(({ logicalBytes, lengthBytes }) => [
    logicalBytes,
    logicalBytes + lengthBytes - EDGE.blockBytes,
  ]);
  return [
    async (signal): Promise<Results> => {
      const latenciesUs = await latenciesOf(file, EDGE.blockBytes, offsets, signal);
      const [start, end] = [0, 1].map((parity) => median(latenciesUs.filter((_, at) => at % 2 === parity)));
      return { 'start latency': start, 'end latency': end };
    },
  ];
}

/** One repeat of every experiment, in groups. The trials of a group are compared, so they belong close together. */
export function trialGroups(bench: Bench): Trial[][] {
  const { file, fresh, allowsDirect } = bench;
  const sides: [Side, Subject][] = fresh
    ? [
        ['file', file],
        ['fresh', fresh],
      ]
    : [['file', file]];
  const [buffered = [], direct = []] = ROUND_MODES.map((mode) =>
    sides.map(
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
  const single: Trial[] = [
    (signal) => readSingly(sides, signal),
    (signal) => readTransfers(fresh ?? file, signal),
    ...edgeTrial(file),
  ];
  return [[...buffered, large], direct, single];
}
