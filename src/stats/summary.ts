export function sum(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

export function mean(values: readonly number[]): number {
  return sum(values) / values.length;
}

export function standardDeviation(values: readonly number[]): number {
  const centre = mean(values);
  return Math.sqrt(sum(values.map((value) => (value - centre) ** 2)) / (values.length - 1));
}

export function ascending(values: ArrayLike<number>): Float64Array {
  return new Float64Array(values).sort();
}

/** The nearest-rank quantile, so that the p99 of a 64-request pulse is its slowest request. NaN for no values. */
export function quantileOfSorted(sorted: ArrayLike<number>, fraction: number): number {
  return sorted[Math.max(0, Math.ceil(fraction * sorted.length - 1e-9) - 1)] ?? Number.NaN;
}

export function medianOfSorted(sorted: ArrayLike<number>): number {
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

export function median(values: readonly number[]): number {
  return medianOfSorted(values.length > 32 ? ascending(values) : insertionSorted(values));
}

/** The detectors take millions of medians of a few values, where this is several times faster than a typed sort. */
function insertionSorted(values: readonly number[]): number[] {
  const sorted = values.slice();
  for (let next = 1; next < sorted.length; next++) {
    const value = sorted[next] as number;
    let slot = next;
    for (; slot > 0 && (sorted[slot - 1] as number) > value; slot--) sorted[slot] = sorted[slot - 1] as number;
    sorted[slot] = value;
  }
  return sorted;
}

/** The median absolute deviation of a normal variable. */
const MAD_PER_SIGMA = 0.6745;

/** Estimates the standard deviation from the median absolute deviation, which outliers do not move. */
export function robustSigma(values: readonly number[], centre = median(values)): number {
  return median(values.map((value) => Math.abs(value - centre))) / MAD_PER_SIGMA;
}

export function clamp(value: number, low: number, high: number): number {
  return Math.min(high, Math.max(low, value));
}

/** Appends to a window of the latest values. */
export function pushRecent<T>(window: T[], value: T, limit: number): void {
  window.push(value);
  if (window.length > limit) window.shift();
}

/** Used for latencies: load only ever adds to them, so the fastest ones show the drive's own speed. */
export function lowerQuartile(values: readonly number[]): number {
  return quantileOfSorted(ascending(values), 0.25);
}
