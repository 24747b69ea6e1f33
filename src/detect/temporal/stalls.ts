import { hasFlag, type Reading } from '../../model/reading.js';
import { MIB } from '../../model/units.js';
import { ascending, medianOfSorted, pushRecent, quantileOfSorted } from '../../stats/summary.js';

/** What a drive's pulses look like outside episodes. */
export interface PulseNorms {
  seen: number;
  logThroughputs: number[];
  logTails: number[];
  foreignBytes: number[];
  limits?: {
    usualLogThroughput: number;
    slowBelow: number;
    verySlowBelow: number;
    tailAbove: number;
    busyAbove: number;
  };
}

const WINDOW_PULSES = 240;
const WARM_UP_PULSES = 12;
const REFRESH_PULSES = 30;
/** A stall at least doubles the slowest request of a pulse. */
const MIN_TAIL_RISE = Math.log(2);
const SIGMAS = { tail: 3, throughputAlone: 2.75, throughputBesideTail: 4.5 };
const MIN_THROUGHPUT_DROP = { alone: 0.04, besideTail: 0.12 };
/** Other programs explain a stall if they moved this much more than usual during the pulse. */
const BUSY = { timesUsual: 3, sigmas: 4, extraBytes: MIB };
/** Stands in for the bytes where a series has only the flag. */
const CONTENDED_BYTES = 4 * MIB;

export function newPulseNorms(): PulseNorms {
  return { seen: 0, logThroughputs: [], logTails: [], foreignBytes: [] };
}

function foreignBytesOf(pulse: Reading): number {
  return pulse.foreign_bytes ?? (hasFlag(pulse, 'contended') ? CONTENDED_BYTES : 0);
}

/** Undefined if the pulse tells nothing: the norms are not known yet, or another program was in the way. */
export function hasStalled({ limits }: PulseNorms, pulse: Reading): boolean | undefined {
  if (!limits || foreignBytesOf(pulse) > limits.busyAbove) return undefined;
  const logThroughput = Math.log(pulse.throughput_mb_per_s ?? 0);
  if (!pulse.latency_p99_us || Number.isNaN(limits.tailAbove)) return logThroughput < limits.slowBelow;
  return Math.log(pulse.latency_p99_us) > limits.tailAbove || logThroughput < limits.verySlowBelow;
}

export function learnPulse(norms: PulseNorms, pulse: Reading): void {
  pushRecent(norms.logThroughputs, Math.log(pulse.throughput_mb_per_s ?? 0), WINDOW_PULSES);
  pushRecent(norms.foreignBytes, foreignBytesOf(pulse), WINDOW_PULSES);
  if (pulse.latency_p99_us) pushRecent(norms.logTails, Math.log(pulse.latency_p99_us), WINDOW_PULSES);
  norms.seen++;
  if (norms.seen < WARM_UP_PULSES || (norms.seen > 2 * REFRESH_PULSES && norms.seen % REFRESH_PULSES !== 0)) return;
  const slowness = goodSide(norms.logThroughputs.map((value) => -value));
  const tail = goodSide(norms.logTails);
  const load = goodSide(norms.foreignBytes);
  norms.limits = {
    usualLogThroughput: -slowness.centre,
    slowBelow: -slowness.centre - Math.max(MIN_THROUGHPUT_DROP.alone, SIGMAS.throughputAlone * slowness.sigma),
    verySlowBelow:
      -slowness.centre - Math.max(MIN_THROUGHPUT_DROP.besideTail, SIGMAS.throughputBesideTail * slowness.sigma),
    tailAbove: tail.centre + Math.max(MIN_TAIL_RISE, SIGMAS.tail * tail.sigma),
    busyAbove: Math.min(BUSY.timesUsual * load.centre, load.centre + BUSY.sigmas * load.sigma) + BUSY.extraBytes,
  };
}

/** The median, and a sigma from the lower half alone, which stalls do not reach. */
function goodSide(values: readonly number[]): { centre: number; sigma: number } {
  const sorted = ascending(values);
  const centre = medianOfSorted(sorted);
  return { centre, sigma: centre - quantileOfSorted(sorted, 0.16) };
}
