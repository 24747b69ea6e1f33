import { clamp } from './summary.js';

/** Running, outlier-proof estimates of how a stream of residuals scatters. All figures are in natural logarithms. */
export interface Noise {
  count: number;
  variance: number;
  recentVariance: number;
  /** The worst `recentVariance` of late: a drive that has had a wild spell will have another. */
  peakVariance: number;
  outlierRate: number;
  /** The mean product of successive standard scores, which estimates their autocorrelation. */
  lagProduct: number;
}

/** A rate-capped volume has no scatter at all, and must not turn a dip of half a percent into proof. */
const MIN_SIGMA = 0.01;
const PRIOR = { sigma: 0.03, weight: 3, outlierRate: 0.03, outlierWeight: 50, lagWeight: 30 };
const MEMORY = { long: 400, recent: 30, peak: 1500, outliers: 1000 };
const WINSOR_SIGMAS = 2.5;
const OUTLIER_SIGMAS = 3.5;
/** No drive is trusted to have fewer stray readings than this. */
const MIN_OUTLIER_RATE = 0.003;
/** An error in a baseline looks like this much autocorrelation, and the margin already allows for it. */
const HARMLESS_AUTOCORRELATION = 0.15;

export function newNoise(): Noise {
  const variance = PRIOR.sigma ** 2;
  const { outlierRate } = PRIOR;
  return { count: 0, variance, recentVariance: variance, peakVariance: 0, outlierRate, lagProduct: 0 };
}

/** Errs upward while there are few residuals, and follows a rise in noise sooner than a fall. */
export function sigmaOf({ count, variance, recentVariance }: Noise): number {
  const doubt = 1 + 1 / Math.sqrt(count + 1);
  return Math.max(MIN_SIGMA, Math.sqrt(Math.max(variance, 0.7 * recentVariance)) * doubt);
}

/** The scatter to be feared, which decides how patient a test is. */
export function worstSigmaOf({ variance, peakVariance }: Noise): number {
  return Math.sqrt(Math.max(variance, 0.5 * peakVariance));
}

export function outlierRateOf(noise: Noise): number {
  return Math.max(MIN_OUTLIER_RATE, noise.outlierRate);
}

/** What one residual is worth beside an independent one: the effective sample size of an AR(1) series. */
export function independenceOf({ lagProduct }: Noise): number {
  const autocorrelation = clamp(lagProduct - HARMLESS_AUTOCORRELATION, 0, 0.8);
  return (1 - autocorrelation) / (1 + autocorrelation);
}

/**
 * `previous` is the residual before this one from the same source. Where the source may be sliding, only their
 * difference is used, so that the slide cannot pass for scatter and hide itself.
 */
export function learnNoise(noise: Noise, latest: number, previous: number, maySlide: boolean): void {
  const residual = maySlide ? (latest - previous) / Math.SQRT2 : latest;
  const sigma = sigmaOf(noise);
  const limit = WINSOR_SIGMAS * sigma;
  const held = clamp(residual, -limit, limit);
  const rate = (priorWeight: number, memory: number): number => 1 / Math.min(noise.count + priorWeight, memory);
  noise.count++;
  noise.variance += (held ** 2 - noise.variance) * rate(PRIOR.weight, MEMORY.long);
  noise.recentVariance += (held ** 2 - noise.recentVariance) * rate(PRIOR.weight, MEMORY.recent);
  if (noise.count >= MEMORY.recent) {
    noise.peakVariance = Math.max(noise.recentVariance, noise.peakVariance * (1 - 1 / MEMORY.peak));
  }
  const isOutlier = Number(Math.abs(residual) > OUTLIER_SIGMAS * sigma);
  noise.outlierRate += (isOutlier - noise.outlierRate) * rate(PRIOR.outlierWeight, MEMORY.outliers);
  if (maySlide) return;
  const product = (held * clamp(previous, -limit, limit)) / Math.max(noise.variance, MIN_SIGMA ** 2);
  noise.lagProduct += (product - noise.lagProduct) * rate(PRIOR.lagWeight, MEMORY.long);
}
