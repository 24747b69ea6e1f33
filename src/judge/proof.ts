import { ascending, clamp, quantileOfSorted, sum } from '../stats/summary.js';
import { SAME_AGE_MS } from './references.js';

// The rules for what a difference in speed proves. A shift is the logarithm of a latency ratio, so 0.05 is about 5%.

/** How much longer the single requests of healthy data can take than those of a reference. */
export const HEALTHY_SHIFT = {
  /** Against the data's own usual offset from its peers. */
  drift: 0.05,
  /** Against data written at another time. Each write lands on more or fewer flash dies, which fixes its speed. */
  generation: 0.14,
  /** Like `generation`, for data that has no history of readings. */
  lifelong: 0.22,
  /**
   * Against a single reference, which may be unusually well placed. Placement has cost a file 40% (Jun et al., FAST
   * '24).
   */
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

/** The first sign of leaving the SLC cache: the slowdown is small. */
export function isCacheSized(referenceUs: number, shift: number): boolean {
  return Math.exp(shift) < CACHE_STEP.ratio && referenceUs * Math.expm1(shift) < CACHE_STEP.addedUs;
}

/** The most that leaving the SLC cache can add to a request that takes `referenceUs`. */
export function cacheStepUs(referenceUs: number): number {
  return Math.min((CACHE_STEP.ratio - 1) * referenceUs, CACHE_STEP.addedUs);
}

/** Other data on the drive, which is compared with data that has slowed. */
export interface Neighbour {
  writtenAtMs: number;
  /** Whether this data has kept its speed. */
  isSpared: boolean;
  /** How many files or ranges this one represents; 1 by default. */
  weight?: number;
}

export function weightOf(all: readonly { weight?: number }[]): number {
  return sum(all.map(({ weight = 1 }) => weight));
}

/** A neighbour must be faster by this many σ to count as spared. Noise alone does that for one in seven. */
const SPARED_SIGMAS = 1.5;

/** Whether data that is faster by `lead` has been spared a slowdown of `shift`. `sigma` is the noise of one reading. */
export function isSpared(lead: number, shift: number, sigma: number): boolean {
  const { drift, generation } = HEALTHY_SHIFT;
  return lead > Math.max(clamp(shift / 2, drift, generation - drift / 2), SPARED_SIGMAS * sigma);
}

/**
 * The second sign of leaving the SLC cache is that the oldest data leaves first. Returns true if a slowdown breaks that
 * order by sparing older data. For the oldest file, it returns true if the file written just after it is spared, since
 * the cache seldom evicts exactly one file.
 */
export function isOutOfTurn(writtenAtMs: number, neighbours: readonly Neighbour[]): boolean {
  const elders = neighbours.filter((other) => other.writtenAtMs <= writtenAtMs);
  // A few older neighbours may seem spared by chance. If ages are unknown, as on a device, any minority may be newer.
  const excusedShare = Number.isFinite(writtenAtMs) ? 1 / 4 : 1 / 2;
  if (elders.length > 0) return weightOf(elders.filter((other) => other.isSpared)) > excusedShare * weightOf(elders);
  const sameAge = neighbours
    .filter((other) => other.writtenAtMs - writtenAtMs < SAME_AGE_MS)
    .sort((a, b) => a.writtenAtMs - b.writtenAtMs);
  return sameAge.length > 1 && sameAge[0]?.isSpared === true;
}

/**
 * The third sign of leaving the SLC cache is that the speed stays level afterwards. Returns true if the shift has
 * instead grown by more than rewriting the references could explain.
 */
export function hasGrown(firstShift: number, shift: number): boolean {
  return shift > firstShift + HEALTHY_SHIFT.lifelong;
}

/**
 * How far the references' upper quartile lies above `level`, up to `HEALTHY_SHIFT.generation`. Callers add it to a
 * limit, so that a few unusually fast references do not make healthy data look slow.
 */
export function luckOf(referenceLevels: readonly number[], level: number): number {
  if (referenceLevels.length === 0) return 0;
  return clamp(quantileOfSorted(ascending(referenceLevels), 0.75) - level, 0, HEALTHY_SHIFT.generation);
}

/** Whether a request takes so much longer than others of the same data that no cache explains it. */
export function isWeak(latencyUs: number, usualUs: number): boolean {
  return Math.log(latencyUs / usualUs) >= HEALTHY_SHIFT.fresh;
}

/**
 * Whether delays are caused by the data and not by queueing, given their amount before and after rereading. A weak page
 * is slow every time. Queueing repeats in a third of cases only if most requests are queued, and then the usual request
 * is slow too.
 */
export function doesRepeat(first: number, confirmed: number): boolean {
  return confirmed >= first / 3;
}
