import { clamp } from './summary.js';

/** Page's CUSUM. */
export interface Cusum {
  /** The evidence so far, in standard deviations. */
  sum: number;
  /** When the sum last left zero. */
  sinceMs: number;
}

/** With a drift of half a deviation against it, normal noise gets here once in 100 million readings. */
export const DECISION_THRESHOLD = 18;

export function newCusum(): Cusum {
  return { sum: 0, sinceMs: 0 };
}

/** Returns whether the sum is at the threshold. `evidence` is clipped, so that this takes `leastReadings` or more. */
export function accumulate(cusum: Cusum, evidence: number, leastReadings: number, timeMs: number): boolean {
  const limit = DECISION_THRESHOLD / leastReadings;
  if (cusum.sum === 0) cusum.sinceMs = timeMs;
  cusum.sum = clamp(cusum.sum + clamp(evidence, -limit, limit), 0, DECISION_THRESHOLD);
  return cusum.sum === DECISION_THRESHOLD;
}

/** A third of the way to the threshold. */
export function isInDoubt({ sum }: Cusum): boolean {
  return sum > DECISION_THRESHOLD / 3;
}

/** As far as one clear reading takes a test that needs six. */
export function hasBegun({ sum }: Cusum): boolean {
  return sum >= DECISION_THRESHOLD / 6;
}
