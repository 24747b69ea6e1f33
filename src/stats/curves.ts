import type { Point } from '../model/figure.js';
import { ascending, median } from './summary.js';

/** More points than a chart has room for only make its file larger. */
const MAX_POINTS = 400;
const CDF_POINTS = 100;
/** A line breaks where the gap between two points is this many times the usual one. */
const GAP_RATIO = 6;

export function groupBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, T[]> {
  const groups = new Map<Key, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** Consecutive groups of `size`, without a last one that is short. */
export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.floor(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/** At most `limit` items, evenly spaced, with the first and the last among them. */
export function thinned<T>(items: readonly T[], limit = MAX_POINTS): T[] {
  if (items.length <= limit) return [...items];
  return Array.from({ length: limit }, (_, at) => items[Math.round((at * (items.length - 1)) / (limit - 1))] as T);
}

function significant(value: number, digits = 4): number {
  return Number(value.toPrecision(digits));
}

/** The pairs of which both are known, in order of x. */
export function pointsOf<T>(
  items: readonly T[],
  pairOf: (item: T) => (number | null | undefined)[],
): [number, number][] {
  return items
    .map(pairOf)
    .filter((pair): pair is [number, number] => pair.every(Number.isFinite))
    .sort(([a], [b]) => a - b);
}

/** The empirical distribution function. */
export function cdfOf(values: readonly (number | undefined)[]): Point[] {
  const sorted = [...ascending(values.filter((value) => value !== undefined))];
  const points = sorted.map((value, rank): Point => [significant(value), significant((rank + 1) / sorted.length)]);
  return points[0] ? [[points[0][0], 0], ...thinned(points, CDF_POINTS)] : [];
}

/** One point for each bin of x: the median of each coordinate. */
export function binnedMedians(points: readonly [number, number][], binOf: (x: number) => number): Point[] {
  return [...groupBy(points, ([x]) => binOf(x)).values()].map((bin) => [
    median(bin.map(([x]) => x)),
    significant(median(bin.map(([, y]) => y))),
  ]);
}

/** A line over time, with medians in place of points that would crowd, and broken where the readings stop. */
export function timeLine(points: readonly [number, number][]): Point[] {
  const spanMs = (points.at(-1)?.[0] ?? 0) - (points[0]?.[0] ?? 0);
  const isCrowded = points.length > 1.1 * MAX_POINTS;
  const line = binnedMedians(points, (x) => (isCrowded ? Math.floor((x * MAX_POINTS) / spanMs) : x));
  const gapsMs = line.slice(1).map(([x], before) => x - (line[before] as Point)[0]);
  // The upper quartile, since follow-up rounds come closer together than the schedule's.
  const longestMs = GAP_RATIO * (ascending(gapsMs)[Math.floor(0.75 * gapsMs.length)] ?? 0);
  return line.flatMap(([x, y], at): Point[] => {
    const point: Point = [Math.round(x), y];
    return (gapsMs[at] ?? 0) > longestMs ? [point, [point[0] + 1, null]] : [point];
  });
}
