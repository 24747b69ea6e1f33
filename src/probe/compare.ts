import type { FileHandle } from 'node:fs/promises';
import { REGIONS } from '../detect/regions.js';
import type { Disk } from '../host/block-stack.js';
import { type Flag, REQUEST_BYTES, type Reading } from '../model/reading.js';
import { round, SECOND_MS } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import { GOLDEN_STEP, shuffled } from '../stats/random.js';
import { ascending, mean, medianOfSorted, quantileOfSorted, sum } from '../stats/summary.js';
import { readByTurns, type TimedRequest, type Timings, type TurnOptions } from './by-turns.js';
import { meterTraffic, type Traffic } from './load.js';
import { type FileRange, spreadOver } from './offsets.js';

/**
 * The requests to each subject in a comparison: four in each sixteenth. The noise on healthy files is then about 1%.
 */
export const TURNS = 64;
/**
 * Limits on other programs' I/O, as a share of the comparison's own bytes. Above `contended` the readings get that
 * flag, and above `moreTurns` the number of turns is doubled.
 */
const FOREIGN_SHARE = { contended: 0.05, moreTurns: 0.5 };
/** If the drive's counters show less than this share of the bytes that were read, a cache answered the reads. */
const LEAST_FROM_DRIVE = 0.5;
/** The fewest requests that must reach flash. A partly blank range is still judged if this many of them meet data. */
const LEAST_REQUESTS = TURNS / 4;
/** The time limit for rereads, so that data with very slow parts does not make the comparison miss its deadline. */
const MOST_CONFIRMING_MS = 10 * SECOND_MS;

export interface Subject {
  /** Opened with O_DIRECT. */
  file: FileHandle;
  /** The parts that hold data, within `spanBytes` from `fromBytes`. Each has room for a request. */
  fileRanges: readonly FileRange[];
  fromBytes: number;
  spanBytes: number;
  /** Set if no block may be sampled twice, since the first read may make a slow block fast again. */
  isReadOnce: boolean;
}

let phase = Math.random();

/**
 * Reads subjects on one drive by turns, and returns the measured columns of each. The result is undefined for a subject
 * that has shrunk or is mostly blank.
 */
export async function compare(
  subjects: readonly Subject[],
  { disks, ...options }: TurnOptions & { disks: readonly Disk[] },
  signal: AbortSignal,
): Promise<(Partial<Reading> | undefined)[]> {
  const trafficSoFar = meterTraffic(disks);
  const taken = subjects.map((): Timings[] => []);
  let [ownBytes, confirmingMs, lastMs] = [0, 0, 0];
  const allowance = (sweep: number): number => {
    const nowMs = performance.now();
    if (sweep > 0) confirmingMs += nowMs - lastMs;
    lastMs = nowMs;
    return sweep > 0 && confirmingMs > MOST_CONFIRMING_MS ? 0 : Number.POSITIVE_INFINITY;
  };
  const takeTurns = async (isFirst: boolean): Promise<Partial<Traffic>> => {
    phase = (phase + GOLDEN_STEP) % 1;
    // All subjects visit their regions in the same order, so a burst of load falls on the same region of each.
    const order = shuffled(
      Array.from({ length: TURNS }, (_, turn) => turn),
      Math.random,
    );
    const participants = subjects.map(({ file, fileRanges, isReadOnce }) => {
      const spread = spreadOver(fileRanges, REQUEST_BYTES, TURNS, phase);
      const offsets = order.map((turn) => spread[Math.floor((turn * spread.length) / TURNS)] ?? 0);
      return { file, offsets: isReadOnce ? [...new Set(isFirst ? offsets : [])] : offsets };
    });
    const timings = await readByTurns(participants, signal, { ...options, allowance });
    for (const [index, one] of timings.entries()) taken[index]?.push(one);
    ownBytes += sum(timings.map(({ readBytes }) => readBytes));
    return trafficSoFar(ownBytes) ?? {};
  };
  let traffic = await takeTurns(true);
  if ((traffic.foreignBytes ?? 0) > FOREIGN_SHARE.moreTurns * ownBytes) traffic = await takeTurns(false);

  const isAllCached = (traffic.readBytes ?? ownBytes) < LEAST_FROM_DRIVE * ownBytes;
  const isAnyLeftOut = taken.flat().some(({ requests }) => requests.some(({ isLeftOut }) => isLeftOut));
  return taken.map((timings, index) => {
    const errorCode = timings.find((one) => one.errorCode)?.errorCode;
    if (errorCode) return { error: errorCode };
    if (timings.some(({ hasShrunk }) => hasShrunk)) return undefined;
    const all = timings.flatMap(({ requests }) => requests);
    const kept = all.filter(({ isLeftOut }) => !isLeftOut);
    const isTooFew = kept.length < Math.min(all.length, LEAST_REQUESTS);
    if (isTooFew && options.leavesOut === 'blank') return undefined;
    const flags: Flag[] = [];
    // The drive's counters cover all subjects and other programs too, so they decide only if no single request was
    // marked as left out. Otherwise each subject is flagged by its own requests.
    if (isTooFew || (isAllCached && !isAnyLeftOut)) flags.push('cached');
    if ((traffic.foreignBytes ?? 0) > FOREIGN_SHARE.contended * ownBytes) flags.push('contended');
    const isConfirmed = timings.every((one) => one.isConfirmed);
    const figures = figuresOf(subjects[index] as Subject, isTooFew ? all : kept, isConfirmed);
    return { ...figures, foreign_bytes: traffic.foreignBytes, flags: flags.join(' ') || undefined };
  });
}

/**
 * The lower of the two middle values, or NaN for an empty list. With the usual median, which averages the two, a region
 * with two stalls in four requests would seem slow.
 */
function lowMedian(latenciesUs: readonly number[]): number {
  return ascending(latenciesUs)[(latenciesUs.length - 1) >> 1] ?? Number.NaN;
}

function figuresOf(
  { fromBytes, spanBytes }: Subject,
  requests: readonly TimedRequest[],
  isConfirmed: boolean,
): Partial<Reading> {
  const latenciesUs = requests.map(({ firstUs }) => firstUs);
  const sorted = ascending(latenciesUs);
  const byRegion = groupBy(requests, ({ offset }) => Math.floor(((offset - fromBytes) / spanBytes) * REGIONS));
  const regionsUs = Array.from({ length: REGIONS }, (_, region) =>
    Math.round(lowMedian((byRegion.get(region) ?? []).map(({ firstUs }) => firstUs))),
  );
  return {
    bytes: latenciesUs.length * REQUEST_BYTES,
    throughput_mb_per_s: round(REQUEST_BYTES / mean(latenciesUs), 3),
    latency_p10_us: round(quantileOfSorted(sorted, 0.1), 1),
    latency_p50_us: round(medianOfSorted(sorted), 1),
    latency_p99_us: round(quantileOfSorted(sorted, 0.99), 1),
    latency_confirmed_us: isConfirmed ? round(mean(requests.map(({ confirmedUs }) => confirmedUs)), 1) : undefined,
    region_latencies_us: regionsUs.every(Number.isFinite) ? regionsUs : undefined,
  };
}
