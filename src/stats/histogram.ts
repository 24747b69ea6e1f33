import type { Point } from '../model/figure.js';
import type { Histogram } from '../model/reading.js';
import { round } from '../model/units.js';
import { sum } from './summary.js';

/** Buckets 9% wide: fine enough to show a 25% shift in a CDF, and small enough to keep with every reading. */
const BUCKETS_PER_DOUBLING = 8;

function bucketOf(latencyUs: number): number {
  return Math.ceil(Math.log2(Math.max(1, latencyUs)) * BUCKETS_PER_DOUBLING);
}

export function histogramOfSorted(latenciesUs: ArrayLike<number> & Iterable<number>): Histogram {
  const firstBucket = bucketOf(latenciesUs[0] ?? 1);
  const lastBucket = bucketOf(latenciesUs[latenciesUs.length - 1] ?? 1);
  const counts = new Array<number>(lastBucket - firstBucket + 1).fill(0);
  for (const latencyUs of latenciesUs) {
    const slot = bucketOf(latencyUs) - firstBucket;
    counts[slot] = (counts[slot] ?? 0) + 1;
  }
  return { firstBucket, counts };
}

/** The buckets that hold something, each with its upper edge. */
export function bucketsOf({ firstBucket, counts }: Histogram): { le_us: number; requests: number }[] {
  return counts.flatMap((requests, slot) =>
    requests ? { le_us: Number((2 ** ((firstBucket + slot) / BUCKETS_PER_DOUBLING)).toPrecision(4)), requests } : [],
  );
}

/** The sum of the histograms, minus the histograms in `without`. */
export function combined(histograms: readonly Histogram[], without: readonly Histogram[] = []): Histogram {
  const totals: number[] = [];
  const add = ({ firstBucket, counts }: Histogram, sign: number): void => {
    for (const [slot, count] of counts.entries())
      totals[firstBucket + slot] = (totals[firstBucket + slot] ?? 0) + sign * count;
  };
  for (const histogram of histograms) add(histogram, 1);
  for (const histogram of without) add(histogram, -1);
  return { firstBucket: 0, counts: Array.from(totals, (count) => count ?? 0) };
}

export function cdfOfHistogram(histogram: Histogram): Point[] {
  const total = sum(histogram.counts);
  let below = 0;
  // Each bucket is a rise from its lower edge to its upper one.
  return bucketsOf(histogram).flatMap(({ le_us, requests }, at, buckets): Point[] => {
    const lowerUs = le_us / 2 ** (1 / BUCKETS_PER_DOUBLING);
    const foot: Point[] =
      lowerUs > 1.01 * (buckets[at - 1]?.le_us ?? 0) ? [[round(lowerUs, 2), round(below / total, 5)]] : [];
    below += requests;
    return [...foot, [le_us, round(below / total, 5)]];
  });
}
