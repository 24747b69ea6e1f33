import { binomialTail } from '../../stats/binomial.js';
import { clamp, median, sum } from '../../stats/summary.js';

interface Rhythm {
  period: number;
  /** The root mean square miss of all the intervals, as a share of the period. */
  scatter: number;
}

const TOLERANCES = [0.01, 0.02, 0.04, 0.08, 0.15];
/** An interval may span this many periods, for episodes that were missed. Longer ones are gaps, and count for nothing. */
const MAX_MULTIPLE = 4;
/** A stray episode spoils two intervals, so not all need fit. */
const MIN_FITTING_SHARE = 0.6;
const MIN_INTERVALS = 3;
/** The chance that random episodes fit so well, over all the periods and tolerances that are tried. */
const SIGNIFICANCE = 0.004;
const MAX_MISS = 0.25;

/**
 * Looks for a period that the intervals between episodes are whole multiples of, on any axis.
 * The null hypothesis is a Poisson process, whose intervals are exponential.
 */
export function findRhythm(intervals: readonly number[]): Rhythm | undefined {
  if (intervals.length < MIN_INTERVALS || !(median(intervals) > 0)) return undefined;
  let best = { chance: SIGNIFICANCE / (intervals.length * TOLERANCES.length), period: 0 };
  for (const candidate of intervals.filter((interval) => interval > 0)) {
    for (const tolerance of TOLERANCES) {
      const fit = fitPeriod(intervals, candidate, tolerance);
      if (fit && fit.chance < best.chance) best = fit;
    }
  }
  const { period } = best;
  if (!period) return undefined;
  const misses = withinReach(intervals, period).map((interval) => Math.min(MAX_MISS, missOf(interval, period)) ** 2);
  return { period, scatter: Math.sqrt(sum(misses) / misses.length) };
}

function withinReach(intervals: readonly number[], period: number): number[] {
  return intervals.filter((interval) => interval < (MAX_MULTIPLE + 0.5) * period);
}

function multipleOf(interval: number, period: number): number {
  return Math.max(1, Math.round(interval / period));
}

function missOf(interval: number, period: number): number {
  return Math.abs(interval / period - multipleOf(interval, period));
}

function fitPeriod(
  all: readonly number[],
  candidate: number,
  tolerance: number,
): { chance: number; period: number } | undefined {
  const intervals = withinReach(all, candidate);
  const fitting = intervals.filter((interval) => missOf(interval, candidate) <= tolerance);
  if (fitting.length < Math.max(MIN_INTERVALS, MIN_FITTING_SHARE * all.length)) return undefined;
  const scale = sum(intervals) / intervals.length / candidate;
  let chanceOfOne = 0;
  for (let multiple = 1; multiple <= MAX_MULTIPLE; multiple++) {
    chanceOfOne += Math.exp(-(multiple - tolerance) / scale) - Math.exp(-(multiple + tolerance) / scale);
  }
  // The period is refined over a wider band, since the tightest band may hold only one side of the scatter.
  const near = intervals.filter((interval) => missOf(interval, candidate) <= Math.max(0.1, tolerance));
  return {
    // The candidate fits itself, which proves nothing.
    chance: binomialTail(fitting.length - 1, intervals.length - 1, clamp(chanceOfOne, 1e-9, 0.999)),
    period: sum(near) / sum(near.map((interval) => multipleOf(interval, candidate))),
  };
}
