// Measures of variation from Cao et al., FAST '17.
import type { Histogram } from '../model/reading.js';
import { chunks, groupBy } from './curves.js';
import { ascending, mean, quantileOfSorted, standardDeviation, sum } from './summary.js';

/** The paper repeats each experiment ten times. */
export const RUNS = 10;
/** A window with fewer readings than this share of the median window's lies at the edge of a gap, and is skipped. */
const MIN_WINDOW_FILL = 0.5;

interface WindowVariation {
  windows: number;
  relativeRange: number;
  rsd: number;
  /** The relative range that nine in ten sets of ten consecutive windows stay within. */
  tenRunRange: number;
}

export function relativeRange(values: readonly number[]): number {
  const sorted = ascending(values);
  return ((sorted.at(-1) ?? 0) - (sorted[0] ?? 0)) / mean(values);
}

/** How the means of consecutive windows vary. Undefined if there are fewer than ten. */
export function variationByWindow(points: readonly [number, number][], windowMs: number): WindowVariation | undefined {
  const startMs = points[0]?.[0] ?? 0;
  const windows = [...groupBy(points, ([time]) => Math.floor((time - startMs) / windowMs)).values()];
  const usual = quantileOfSorted(ascending(windows.map(({ length }) => length)), 0.5);
  const means = windows
    .filter(({ length }) => length >= MIN_WINDOW_FILL * usual)
    .map((window) => mean(window.map(([, value]) => value)));
  if (means.length < RUNS) return undefined;
  return {
    windows: means.length,
    relativeRange: relativeRange(means),
    rsd: standardDeviation(means) / mean(means),
    tenRunRange: quantileOfSorted(ascending(chunks(means, RUNS).map(relativeRange)), 0.9),
  };
}

/** The largest Kolmogorov-Smirnov distance between any two of the distributions. */
export function ksRange(histograms: readonly Histogram[]): number {
  const first = Math.min(...histograms.map(({ firstBucket }) => firstBucket));
  const end = Math.max(...histograms.map(({ firstBucket, counts }) => firstBucket + counts.length));
  const totals = histograms.map(({ counts }) => sum(counts));
  let shares = histograms.map(() => 0);
  let range = 0;
  for (let bucket = first; bucket < end; bucket++) {
    shares = histograms.map(
      ({ firstBucket, counts }, at) => (shares[at] ?? 0) + (counts[bucket - firstBucket] ?? 0) / (totals[at] ?? 1),
    );
    range = Math.max(range, Math.max(...shares) - Math.min(...shares));
  }
  return range;
}

/** Pearson's coefficient. NaN if either side does not vary. */
export function correlation(points: readonly [number, number][]): number {
  const [meanX, meanY] = [mean(points.map(([x]) => x)), mean(points.map(([, y]) => y))];
  const moment = (powerX: number, powerY: number): number =>
    sum(points.map(([x, y]) => (x - meanX) ** powerX * (y - meanY) ** powerY));
  return moment(1, 1) / Math.sqrt(moment(2, 0) * moment(0, 2));
}
