import { clamp, median } from './summary.js';

/** The median of the first values, refined by a Huber mean, and then fixed so that it cannot absorb a slow decay. */
export interface Baseline {
  value: number;
  count: number;
  first: number[];
}

export const BASELINE_VALUES = { least: 3, median: 7, most: 96 };
/** Huber's constant, in standard deviations. */
const REACH = 1.5;

export function newBaseline(): Baseline {
  return { value: 0, count: 0, first: [] };
}

export function isLearned({ count }: Baseline): boolean {
  return count >= BASELINE_VALUES.least;
}

export function learn(baseline: Baseline, value: number, sigma: number): void {
  if (baseline.count >= BASELINE_VALUES.most) return;
  if (++baseline.count <= BASELINE_VALUES.median) {
    baseline.first.push(value);
    baseline.value = median(baseline.first);
  } else baseline.value += clamp(value - baseline.value, -REACH * sigma, REACH * sigma) / baseline.count;
}

/** A baseline that starts at `value` and counts as learned at once. Later values still refine it. */
export function baselineAt(value: number): Baseline {
  const baseline = newBaseline();
  while (!isLearned(baseline)) learn(baseline, value, 0);
  return baseline;
}

/** A standard deviation, from a running mean of absolute deviations in which an outlier counts for little. */
export interface Noise {
  sigma: number;
  count: number;
}

const NOISE = { memory: 48, clip: 3, perMeanDeviation: Math.sqrt(Math.PI / 2) };

export function newNoise(): Noise {
  return { sigma: 0, count: 0 };
}

/** Updates the noise estimate. The deviation is clipped at a multiple of `sigma`, the caller's σ with its floor. */
export function noteDeviation(noise: Noise, deviation: number, sigma: number): void {
  const estimate = NOISE.perMeanDeviation * Math.min(Math.abs(deviation), NOISE.clip * sigma);
  noise.count = Math.min(noise.count + 1, NOISE.memory);
  noise.sigma += (estimate - noise.sigma) / noise.count;
}
