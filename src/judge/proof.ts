import { ascending, clamp, quantileOfSorted, sum } from '../stats/summary.js';
import { SAME_AGE_MS } from './references.js';

// What a difference in speed proves. A shift is the logarithm of a ratio of latencies, so 0.05 is about 5%.

/** How much longer the single requests of healthy data can take than those of a reference. */
export const HEALTHY_SHIFT = {
  /** Against its own usual place among its peers. */
  drift: 0.05,
  /** Against data from other writes, since each write lands on more or fewer dies, for life. */
  generation: 0.14,
  /** The same where nothing is known of its past. */
  lifelong: 0.22,
  /** Against one reference alone, which may be lucky. Placement has cost a file 40% (Jun et al., FAST '24). */
  lucky: Math.log(1 / 0.6),
  /** Against fresh data, which can be three times as fast in the SLC cache. */
  fresh: Math.log(4),
};

/** The most that leaving the SLC cache costs a request. Both are assumptions from the read times of flash. */
const CACHE_STEP = { addedUs: 500, ratio: 2 };

/**
 * - `healthy`: it reads like the references.
 * - `cache-step`: it is slower only as data is that has left the SLC cache, which is harmless.
 * - `unproven`: it is slower than the only reference, which may be in that cache.
 * - `slow`: it has aged.
 * - `cured`: it had aged, and one read cures a block.
 */
export type Proof = 'healthy' | 'cache-step' | 'unproven' | 'slow' | 'cured';

export function isAged(proof: Proof | undefined): boolean {
  return proof === 'slow' || proof === 'cured';
}

/** The first mark of leaving the SLC cache: the step is small. */
export function isCacheSized(referenceUs: number, shift: number): boolean {
  return Math.exp(shift) < CACHE_STEP.ratio && referenceUs * Math.expm1(shift) < CACHE_STEP.addedUs;
}

/** The most that this step adds to a request. */
export function cacheStepUs(referenceUs: number): number {
  return Math.min((CACHE_STEP.ratio - 1) * referenceUs, CACHE_STEP.addedUs);
}

/** Other data, as seen from data that has slowed. */
export interface Neighbour {
  writtenAtMs: number;
  /** It has not slowed with it. */
  isSpared: boolean;
  /** How many it stands for, if not 1. */
  weight?: number;
}

export function weightOf(all: readonly { weight?: number }[]): number {
  return sum(all.map(({ weight = 1 }) => weight));
}

/** Noise alone then makes one neighbour in seven seem spared. */
const SPARED_SIGMAS = 1.5;

/** Whether data that is faster by `lead` has been spared a slowdown of `shift`. `sigma` is the noise of one reading. */
export function isSpared(lead: number, shift: number, sigma: number): boolean {
  const { drift, generation } = HEALTHY_SHIFT;
  return lead > Math.max(clamp(shift / 2, drift, generation - drift / 2), SPARED_SIGMAS * sigma);
}

/**
 * The second mark: the cache lets go of its oldest data first. So a slowdown is out of turn if it spares older data.
 * For the oldest file, it is if it spares the file that was written next, since the cache's edge seldom stops just there.
 */
export function isOutOfTurn(writtenAtMs: number, neighbours: readonly Neighbour[]): boolean {
  const elders = neighbours.filter((other) => other.writtenAtMs <= writtenAtMs);
  // Among many, one or two seem spared by chance. Where ages are unknown, as on a device, any minority may be newer.
  const excusedShare = Number.isFinite(writtenAtMs) ? 1 / 4 : 1 / 2;
  if (elders.length > 0) return weightOf(elders.filter((other) => other.isSpared)) > excusedShare * weightOf(elders);
  const sameAge = neighbours
    .filter((other) => other.writtenAtMs - writtenAtMs < SAME_AGE_MS)
    .sort((a, b) => a.writtenAtMs - b.writtenAtMs);
  return sameAge.length > 1 && sameAge[0]?.isSpared === true;
}

/** The third mark: after the step the speed stays level. The references differ from one generation to the next. */
export function hasGrown(firstShift: number, shift: number): boolean {
  return shift > firstShift + HEALTHY_SHIFT.lifelong;
}

/** How far the slower references stand above `level`. It widens a limit, so that lucky ones condemn nobody. */
export function luckOf(referenceLevels: readonly number[], level: number): number {
  if (referenceLevels.length === 0) return 0;
  return clamp(quantileOfSorted(ascending(referenceLevels), 0.75) - level, 0, HEALTHY_SHIFT.generation);
}

/** Whether a request takes so much longer than others of the same data that no cache explains it. */
export function isWeak(latencyUs: number, usualUs: number): boolean {
  return Math.log(latencyUs / usualUs) >= HEALTHY_SHIFT.fresh;
}

/**
 * Whether delays come of the data, given how much of them was left after reading again. A weak page repeats itself. A
 * queue does so twice in a third of the cases only if most requests meet one, and then the usual request is slow too.
 */
export function doesRepeat(first: number, confirmed: number): boolean {
  return confirmed >= first / 3;
}
