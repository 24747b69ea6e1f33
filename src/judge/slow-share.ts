// How much of the data is slow, from the slices of a survey. docs/survey.md has the method.

import { REQUEST_BYTES } from '../model/reading.js';
import type { Slice, SurveyRequest } from '../model/survey.js';
import { SECOND_MS } from '../model/units.js';
import type { Tally } from '../stats/proportions.js';
import { excessShare, gStatistic, rateOf } from '../stats/proportions.js';
import { lowerQuartile, mean, median } from '../stats/summary.js';
import { cacheStepUs, HEALTHY_SHIFT, isWeak } from './proof.js';
import type { DataAge } from './references.js';
import { canVouchFor, LONG_AGO_MS, writtenAt } from './references.js';

/** A sampled request, with the time that it took beyond the reference's usual time for its size. */
export interface SurveySample extends SurveyRequest {
  usualUs: number;
  addedUs: number;
  /** Like `addedUs`, but for the first read of the block. The two are equal unless `firstRatio` is set. */
  firstAddedUs: number;
}

export interface TimedSlice extends Omit<Slice, 'referenceUs' | 'references' | 'samples'> {
  /** The reference's usual time for 256 KiB. */
  referenceUs: number;
  references: SurveySample[];
  samples: SurveySample[];
}

export interface SlowShare {
  share: number;
  low: number;
  high: number;
  /** Enough data is slow to raise a finding, and chance does not explain it. */
  isSlow: boolean;
  /** So little data is slow that a finding can be resolved. */
  isClear: boolean;
  /** Some data is slower than the reference, but the reference may be in the SLC cache, which could explain it. */
  isUnproven: boolean;
  /** The first read of a block is slow, and the second is not. */
  isCuredByReading: boolean;
  /** A request of 256 KiB counts as slow beyond this multiple of the reference's time. */
  limitRatio: number;
  isSlowSample(sample: SurveySample): boolean;
  /** A sample's time over the reference's, by its first read if reading is the cure. */
  ratioOf(sample: SurveySample): number;
  referenceMbPerS: number;
  dataMbPerS: number;
}

/** The slow shares that raise and clear a finding. The gap is hysteresis, which keeps a finding from flapping. */
const SHARE = { toRaise: 0.02, toClear: 0.005 };
/** A G-statistic that chance reaches once in a million estimates. */
export const BEYOND_CHANCE = 24;
/**
 * Slow requests must be this many times as common in the data as in the reference. When queueing slows many reference
 * requests, it could also explain a smaller difference.
 */
const LEAST_RATE_RATIO = 1.5;
/**
 * If fewer than this share of samples look healthy, they may be the fast tail of slow data, so they are no baseline.
 */
const LEAST_HEALTHY_SHARE = 0.05;

export function timed({ referenceUs, references, samples, ...sizes }: Slice): TimedSlice {
  const usualBySize = new Map(referenceUs);
  const withTimes = ({ bytes, ratio, firstRatio, ageS, location }: SurveyRequest): SurveySample => {
    const usualUs = usualBySize.get(bytes) as number;
    const addedUs = usualUs * (ratio - 1);
    const firstAddedUs = usualUs * ((firstRatio ?? ratio) - 1);
    return { bytes, ratio, firstRatio, ageS, location, usualUs, addedUs, firstAddedUs };
  };
  return {
    ...sizes,
    referenceUs: usualBySize.get(REQUEST_BYTES) as number,
    references: references.map(withTimes),
    samples: samples.map(withTimes),
  };
}

export function tallyOf(samples: readonly SurveySample[], isHit: (sample: SurveySample) => boolean): Tally {
  let hits = 0;
  for (const sample of samples) if (isHit(sample)) hits++;
  return { hits, count: samples.length };
}

function isBeyondChance(data: Tally, reference: Tally): boolean {
  return (
    excessShare(data, reference).share >= SHARE.toRaise &&
    rateOf(data) >= LEAST_RATE_RATIO * rateOf(reference) &&
    gStatistic(data, reference) >= BEYOND_CHANCE
  );
}

/**
 * The latency that healthy data adds to the reference's time (`healthyUs`), and the added latency above which a request
 * is slow (`slowUs`). Both are in microseconds for all request sizes, and not ratios, since leaving the SLC cache can
 * multiply the time of a small request.
 */
function limitsOf(
  samples: readonly SurveySample[],
  references: readonly SurveySample[],
  referenceUs: number,
): { healthyUs: number; slowUs: number; isFreshOnly: boolean } {
  const limitsAbove = (healthyUs: number): { healthyUs: number; slowUs: number } => ({
    healthyUs,
    slowUs:
      (referenceUs + healthyUs + cacheStepUs(referenceUs + healthyUs)) * Math.exp(HEALTHY_SHIFT.generation) -
      referenceUs,
  });
  const stepUs = cacheStepUs(referenceUs);
  const healthy = samples.filter(({ addedUs }) => addedUs < stepUs);
  const isEnough = ({ length }: readonly SurveySample[]): boolean => length >= LEAST_HEALTHY_SHARE * samples.length;
  const medianAddedUs = (some: readonly SurveySample[]): number => median(some.map(({ addedUs }) => addedUs));
  const limits = limitsAbove(isEnough(healthy) ? Math.max(0, medianAddedUs(healthy)) : 0);
  const suspects = samples.filter(({ addedUs }) => addedUs > limits.slowUs);
  if (suspects.length === 0) return { ...limits, isFreshOnly: false };

  // The user's own data is a reference too, where it is out of the SLC cache or no younger than the suspects.
  const ageOf = ({ ageS }: Pick<SurveySample, 'ageS'>): DataAge =>
    writtenAt(ageS === undefined ? LONG_AGO_MS : -ageS * SECOND_MS);
  const suspectAge = writtenAt(lowerQuartile(suspects.map((suspect) => ageOf(suspect).earliestMs)));
  const canVouch = (sample: SurveySample): boolean => canVouchFor(ageOf(sample), suspectAge, 0);
  const isVouchedFor = rateOf(tallyOf(references, canVouch)) >= 1 / 2 || isEnough(healthy.filter(canVouch));
  const suspectUs = medianAddedUs(suspects);
  // Queueing adds the same time to the data and the reference, which would shrink their ratio, so leave it out.
  const unqueuedUs = referenceUs * Math.min(1, lowerQuartile(references.map(({ ratio }) => ratio)));
  return isVouchedFor || isWeak(unqueuedUs + suspectUs, unqueuedUs)
    ? { ...limits, isFreshOnly: false }
    : { ...limitsAbove(suspectUs), isFreshOnly: suspects.length >= SHARE.toRaise * samples.length };
}

export function slowShareOf(slices: readonly TimedSlice[]): SlowShare {
  const samples = ([] as SurveySample[]).concat(...slices.map((slice) => slice.samples));
  const references = ([] as SurveySample[]).concat(...slices.map((slice) => slice.references));
  const referenceUs = mean(slices.map((slice) => slice.referenceUs));
  const { healthyUs, slowUs, isFreshOnly } = limitsOf(samples, references, referenceUs);
  // Noise that adds this much makes a healthy request count as slow. The reference shows how often that happens.
  const noiseUs = slowUs - healthyUs;
  const isSlowOnce =
    (limitUs: number) =>
    ({ addedUs, firstAddedUs }: SurveySample): boolean =>
      addedUs <= limitUs && firstAddedUs > limitUs;
  const isCuredByReading = isBeyondChance(
    tallyOf(samples, isSlowOnce(slowUs)),
    tallyOf(references, isSlowOnce(noiseUs)),
  );
  const addedUsOf = (sample: SurveySample): number => (isCuredByReading ? sample.firstAddedUs : sample.addedUs);
  const isSlowSample = (sample: SurveySample): boolean => addedUsOf(sample) > slowUs;
  const [slow, byChance] = [tallyOf(samples, isSlowSample), tallyOf(references, (one) => addedUsOf(one) > noiseUs)];
  const excess = excessShare(slow, byChance);

  const ratioOf = (sample: SurveySample): number => 1 + addedUsOf(sample) / sample.usualUs;
  // Each sample stands for equally many bytes, so their times for one byte are averaged.
  const mbPerSOf = (ratio: (sample: SurveySample) => number): number =>
    1 / mean(samples.map((one) => (ratio(one) * one.usualUs) / one.bytes));
  const referenceRatio = mean(references.map(ratioOf));
  return {
    ...excess,
    // Data that is proven neither slow nor healthy may be slow, so the upper bound includes it.
    high: isFreshOnly
      ? excessShare(
          tallyOf(samples, ({ addedUs }) => addedUs > cacheStepUs(referenceUs)),
          byChance,
        ).high
      : excess.high,
    isSlow: isBeyondChance(slow, byChance),
    isClear: excess.share <= SHARE.toClear && !isFreshOnly,
    isUnproven: isFreshOnly,
    isCuredByReading,
    limitRatio: 1 + slowUs / referenceUs,
    isSlowSample,
    ratioOf,
    referenceMbPerS: mbPerSOf(() => referenceRatio),
    dataMbPerS: mbPerSOf(ratioOf),
  };
}
