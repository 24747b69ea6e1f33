import { clamp } from './summary.js';

/** Page's CUSUM, which turns round once it has proof: it then gathers the evidence for a recovery. */
export interface Cusum {
  isRaised: boolean;
  /** The evidence against the present state, in standard deviations. */
  sum: number;
  /** When the sum that led to the present or coming alarm left zero. */
  onsetMs: number;
}

/** With a drift of half a deviation against it, normal noise gets here once in 100 million readings. */
export const PROOF = 18;

export function newCusum(): Cusum {
  return { isRaised: false, sum: 0, onsetMs: 0 };
}

/** `excess` is how far a reading lies on the slow side. It is clipped so that proof takes `leastReadings`. */
export function accumulate(
  cusum: Cusum,
  excess: number,
  leastReadings: number,
  timeMs: number,
  mayRaise = (): boolean => true,
): void {
  const limit = PROOF / leastReadings;
  if (cusum.sum === 0 && !cusum.isRaised) cusum.onsetMs = timeMs;
  cusum.sum = clamp(cusum.sum + clamp(cusum.isRaised ? -excess : excess, -limit, limit), 0, PROOF);
  if (cusum.sum < PROOF || !(cusum.isRaised || mayRaise())) return;
  cusum.isRaised = !cusum.isRaised;
  cusum.sum = 0;
}

/** A third of the way to proof, in either direction. */
export function isInDoubt({ sum }: Cusum): boolean {
  return sum > PROOF / 3;
}
