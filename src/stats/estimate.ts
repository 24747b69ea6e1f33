import { ascending, clamp, mean, standardDeviation } from './summary.js';

/** A value with its 95% confidence interval. */
export interface Estimate {
  value: number;
  low: number;
  high: number;
}

/** Two-sided 95% points of Student's t, from one degree of freedom up. */
const T_95 = [12.71, 4.3, 3.18, 2.78, 2.57, 2.45, 2.36, 2.31, 2.26, 2.23];
const TRIMMED_SHARE = 0.2;

/**
 * The 20% trimmed mean, which resists one outlier in five, with Tukey and McLaughlin's interval. Needs at least two
 * values.
 */
export function estimateOf(values: readonly number[]): Estimate {
  const sorted = [...ascending(values)];
  const cut = Math.floor(TRIMMED_SHARE * sorted.length);
  const kept = sorted.slice(cut, sorted.length - cut);
  const winsorized = sorted.map((value) => clamp(value, kept[0] ?? 0, kept.at(-1) ?? 0));
  const t = T_95[kept.length - 2] ?? 1.96 + 2.6 / (kept.length - 1);
  const margin = (t * standardDeviation(winsorized) * Math.sqrt(sorted.length)) / kept.length;
  return { value: mean(kept), low: mean(kept) - margin, high: mean(kept) + margin };
}

/** `change` must be monotonic. */
export function mapEstimate({ value, low, high }: Estimate, change: (value: number) => number): Estimate {
  const ends = [change(low), change(high)];
  return { value: change(value), low: Math.min(...ends), high: Math.max(...ends) };
}

/** The typical ratio of values that were measured in pairs. */
export function ratioOf(numerators: readonly number[], denominators: readonly number[]): Estimate {
  return mapEstimate(
    estimateOf(numerators.map((value, at) => Math.log(value / (denominators[at] ?? value)))),
    Math.exp,
  );
}
