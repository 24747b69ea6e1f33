import { loadOf, type Reading, type RoundMode } from '../../model/reading.js';
import { mean } from '../../stats/summary.js';
import { unqueuedLatencyUs } from '../young-data.js';

export type JudgedMode = RoundMode | 'paired';

/** How far a way of measuring can be trusted. Sizes are logarithms of ratios, so 0.05 is about 5%. */
interface Precision {
  /** A healthy file can stay this far from its usual place among its peers. */
  drift: number;
  /** Two healthy files of different generations can differ by this much. */
  generation: number;
  /** Past this, a difference needs no history. */
  lifelong: number;
  /** A whole healthy drive can stay this far from its usual speed. */
  driveDrift: number;
  /** The fewest readings that prove anything, of a file and of a drive. */
  leastReadings: { file: number; drive: number };
}

/** One whole-file read in fifty is a stray of up to half, so it takes six in a row. */
const ROUNDS = { drift: 0.035, lifelong: 0.45, leastReadings: { file: 6, drive: 6 } };

export const PRECISION: Record<JudgedMode, Precision> = {
  // Single requests follow the processor's clock and sleep states, which turns cancel between files but not over time.
  paired: { drift: 0.05, generation: 0.14, lifelong: 0.22, driveDrift: 0.26, leastReadings: { file: 2, drive: 12 } },
  direct: { ...ROUNDS, generation: 0.08, driveDrift: 0.08 },
  // Fragmentation costs a new file up to 13% of its buffered speed.
  buffered: { ...ROUNDS, generation: 0.15, driveDrift: 0.15 },
};

/** Data in the SLC cache can be three times as fast, so against it only a factor of four proves anything. */
export const OVER_FRESH_DATA = Math.log(4);

/** No scatter is taken to be less, since tails are heavier than a quiet spell suggests. */
export const LEAST_SIGMA = 0.02;

const QUARTERS = [0, 1, 2, 3];

/**
 * The logarithms of how long a reading took; NaN where a series lacks the column. The first is for the whole file.
 * A comparison adds each quarter of the file, which a quantile would hide, and a round its median latency.
 */
export function signalsOf(reading: Reading): number[] {
  if (reading.mode !== 'paired') {
    const slowness = -Math.log(reading.throughput_mb_per_s ?? Number.NaN) - loadOf(reading);
    return [slowness, Math.log(reading.latency_p50_us || Number.NaN)];
  }
  const regions = (reading.region_latencies_us ?? []).map((latencyUs) => Math.log(latencyUs || Number.NaN));
  const size = regions.length / QUARTERS.length;
  const quarters = QUARTERS.map((quarter) => mean(regions.slice(quarter * size, (quarter + 1) * size)));
  return [Math.log(unqueuedLatencyUs(reading)), ...quarters];
}

/** What the file as a whole has lost, given what each signal has. */
export function overall(mode: JudgedMode, [whole = Number.NaN, ...parts]: readonly number[]): number {
  const byParts = mode === 'paired' ? Math.log(mean(parts.map(Math.exp))) : Number.NaN;
  return byParts > whole + PRECISION.paired.drift ? byParts : whole;
}
