import { clamp } from './summary.js';

/**
 * A bank of Page's CUSUM tests for a lasting drop in a logarithm, one for each size of drop.
 * Each adds up log-likelihood ratios under a mixture of normal scatter and outliers, so no one reading proves much.
 */
export interface Cusum {
  sums: number[];
  /** When each sum last left zero, and how many readings it has taken since. */
  onsetsMs: number[];
  lengths: number[];
  /** The index of the largest sum. */
  best: number;
}

/** From 5% to 95% of throughput, each 1.4 times the last. */
const DROPS = Array.from({ length: 13 }, (_, step) => 0.05 * 1.4 ** step);
/** A true drop lies between two of the bank's, so each is blurred by this share of itself. */
const DROP_BLUR = 0.15;

/** A healthy series passes h about once in e^h readings: here, once in several hundred drive-years of hourly rounds. */
export const PROOF = 18;
/** Evidence that is held back must be able to fade soon after its cause. */
const MAX_SUM = 1.5 * PROOF;

/** Outliers spread evenly down to half speed, and thin out beyond. */
const OUTLIERS = { density: 2, reach: 0.7 };

/** What the scatter and the circumstances let one reading prove. */
export interface Doubt {
  sigma: number;
  outlierRate: number;
  /** A drop up to this is healthy, and only one of twice this is looked for. */
  margin: number;
  /** From 0 to 1: less for readings that echo each other. */
  weight: number;
  /** The most evidence that one reading may give for a drop of a given size. */
  cap(drop: number): number;
}

export function newCusum(): Cusum {
  return { sums: DROPS.map(() => 0), onsetsMs: DROPS.map(() => 0), lengths: DROPS.map(() => 0), best: 0 };
}

export function evidenceOf({ sums, best }: Cusum): number {
  return sums[best] ?? 0;
}

/** The run of readings behind the strongest evidence. */
export function runOf({ onsetsMs, lengths, best }: Cusum): { onsetMs: number; length: number } {
  return { onsetMs: onsetsMs[best] ?? 0, length: lengths[best] ?? 0 };
}

function normalDensity(distance: number, sigma: number): number {
  return Math.exp(-0.5 * (distance / sigma) ** 2) / (sigma * Math.sqrt(2 * Math.PI));
}

/** The log-likelihood ratio of a true drop of `size` to none, given an observed `drop`. */
export function weighDrop(drop: number, size: number, doubt: Doubt): number {
  const { sigma, margin } = doubt;
  const stray = doubt.outlierRate * OUTLIERS.density * Math.min(1, (OUTLIERS.reach / drop) ** 2);
  const ifSlow = normalDensity(drop - size, Math.sqrt(sigma ** 2 + (DROP_BLUR * size) ** 2)) + stray;
  const ifHealthy = normalDensity(drop - clamp(drop, 0, margin), sigma) + stray;
  const cap = doubt.cap(size);
  return clamp(doubt.weight * Math.log(ifSlow / ifHealthy), -2 * cap, cap);
}

export function addDrop(cusum: Cusum, drop: number, timeMs: number, doubt: Doubt): void {
  const { sums, onsetsMs, lengths } = cusum;
  if (drop <= doubt.margin && evidenceOf(cusum) === 0) return;
  for (let index = 0; index < DROPS.length; index++) {
    const size = DROPS[index] as number;
    const before = sums[index] as number;
    // Far below a drop's size there is no evidence for it to gain.
    if (before === 0 && drop < size / 3) continue;
    const evidence = weighDrop(drop, size, doubt);
    sums[index] = clamp(before + (size < 2 * doubt.margin ? Math.min(0, evidence) : evidence), 0, MAX_SUM);
    if (before === 0) onsetsMs[index] = timeMs;
    lengths[index] = before === 0 ? 1 : (lengths[index] as number) + 1;
  }
  cusum.best = sums.indexOf(Math.max(...sums));
}
