import { clamp } from './summary.js';

/** Page's CUSUM. */
export interface Cusum {
  /** The evidence so far, in standard deviations. */
  sum: number;
  /** When the sum last left zero. */
  sinceMs: number;
}

/**
 * The CUSUM's decision threshold, in σ. Even with the textbook slack of 0.5 σ, normal noise reaches it less than once
 * in 100 million readings.
 */
export const DECISION_THRESHOLD = 18;

export function newCusum(): Cusum {
  return { sum: 0, sinceMs: 0 };
}

/**
 * Adds one reading's `evidence`, in σ, and returns whether the CUSUM is at the decision threshold. The evidence is
 * clipped, so that reaching the threshold takes at least `leastReadings` readings.
 */
export function accumulate(cusum: Cusum, evidence: number, leastReadings: number, timeMs: number): boolean {
  const limit = DECISION_THRESHOLD / leastReadings;
  if (cusum.sum === 0) cusum.sinceMs = timeMs;
  cusum.sum = clamp(cusum.sum + clamp(evidence, -limit, limit), 0, DECISION_THRESHOLD);
  return cusum.sum === DECISION_THRESHOLD;
}

/** Whether the CUSUM is more than a third of the way to the decision threshold. */
export function isInDoubt({ sum }: Cusum): boolean {
  return sum > DECISION_THRESHOLD / 3;
}

/** Whether the CUSUM has reached a sixth of the threshold, as after one clear reading in a test that needs six. */
export function hasBegun({ sum }: Cusum): boolean {
  return sum >= DECISION_THRESHOLD / 6;
}
