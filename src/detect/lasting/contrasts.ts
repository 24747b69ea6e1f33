import { luckOf } from '../../judge/proof.js';
import { canVouchFor, isSameAge, YOUNG_MS } from '../../judge/references.js';
import { isLearned, noteDeviation } from '../../stats/baseline.js';
import { lowerQuartile, median, robustSigma } from '../../stats/summary.js';
import { less } from './samples.js';
import { isSound, LEAST_SIGMA, type Observation, type SignalHistory } from './state.js';

/** The files that a file is compared with, chosen from the sound files of the same comparison or round. */
export interface References {
  /** Files in the same SLC cache state as this one: both are settled, or both were written at about the same time. */
  peers: Observation[];
  /** Young data that cannot be in the cache unless the file is too. */
  young: Observation[];
  /** Young data that may be in the SLC cache while the file is not. */
  fresh: Observation[];
}

/** One signal of one file, minus the same signal of each kind of reference; undefined where there is no such data. */
export interface Contrast {
  history: SignalHistory;
  sigma: number;
  /** The lower quartile of the files' σ, which a file's own weak requests do not inflate. */
  steadySigma: number;
  overPeers: number | undefined;
  overYoung: number | undefined;
  overFresh: number | undefined;
}

export interface Contrasted extends Observation {
  references: References;
  contrasts: [Contrast, ...Contrast[]];
  /** All the observations of the same comparison or round, including this one. */
  company: readonly Observation[];
}

export function contrast(observations: readonly Observation[], freshDataAsPeers: boolean): Contrasted[] {
  const sound = observations.filter(isSound);
  const noises = observations[0]?.values.map((_, signal) => measureNoise(observations, signal)) ?? [];
  return observations.map((subject, index) => {
    const { reading, file, values, isBlamed, mayBeRewritten, isCompared } = subject;
    const references = referencesFor(subject, sound);
    if (freshDataAsPeers && file.isSettled && references.peers.length === 0) references.peers = references.fresh;
    const contrasts = file.signals.map(
      (history, signal): Contrast => ({
        history,
        sigma: noises[signal]?.sigmas[index] ?? LEAST_SIGMA,
        steadySigma: noises[signal]?.steadySigma ?? LEAST_SIGMA,
        overPeers: less(values[signal], levelOf(references.peers, signal)),
        overYoung: less(values[signal], medianOf(references.young, signal)),
        overFresh: less(values[signal], medianOf(references.fresh, signal)),
      }),
    ) as Contrasted['contrasts'];
    return {
      reading,
      file,
      values,
      isBlamed,
      mayBeRewritten,
      isCompared,
      references,
      contrasts,
      company: observations,
    };
  });
}

/**
 * Whether a file can serve as young data for data written at `writtenAtMs`. Where readings have no roles, any young
 * file that is less than half as old qualifies.
 */
export function isYoungBeside({ file, reading }: Observation, writtenAtMs: number): boolean {
  const ageMs = reading.time - file.age.latestMs;
  if (ageMs > YOUNG_MS) return false;
  return file.isReference || (reading.role === undefined && ageMs < (reading.time - writtenAtMs) / 2);
}

function referencesFor(subject: Observation, sound: readonly Observation[]): References {
  const { age, isSettled } = subject.file;
  const references: References = { peers: [], young: [], fresh: [] };
  for (const other of sound) {
    if (other === subject) continue;
    const canVouch = canVouchFor(other.file.age, age, other.reading.time);
    if ((isSettled && other.file.isSettled) || (canVouch && isSameAge(age, other.file.age)))
      references.peers.push(other);
    if (isYoungBeside(other, age.latestMs)) references[canVouch ? 'young' : 'fresh'].push(other);
  }
  return references;
}

function valuesOf(group: readonly Observation[], signal: number): number[] {
  const known: number[] = [];
  for (const { values } of group) if (values[signal] !== undefined) known.push(values[signal]);
  return known;
}

function medianOf(group: readonly Observation[], signal: number): number | undefined {
  const known = valuesOf(group, signal);
  return known.length > 0 ? median(known) : undefined;
}

/** The group's current level: the median of its values, each minus its usual offset (a step of median polish). */
export function levelOf(group: readonly Observation[], signal: number): number | undefined {
  const levels: number[] = [];
  for (const { file, values } of group) {
    const [value, offset] = [values[signal], file.signals[signal]?.offset];
    if (value !== undefined && offset && isLearned(offset)) levels.push(value - offset.value);
  }
  return levels.length > 0 ? median(levels) : medianOf(group, signal);
}

/** How much of the subject's `excess` may be due to its references being unusually fast. See `luckOf`. */
export function luckIn(excess: number, { values }: Observation, group: readonly Observation[], signal: number): number {
  return luckOf(valuesOf(group, signal), (values[signal] ?? 0) - excess);
}

/**
 * Estimates each file's σ from successive differences, which a step change disturbs only once. A file gets its own
 * running σ, or the σ across the group in this reading if that is larger. Updates the files' noise histories.
 */
function measureNoise(observations: readonly Observation[], signal: number): { sigmas: number[]; steadySigma: number } {
  const histories = observations.map(({ file }) => file.signals[signal] as SignalHistory);
  const steps = observations.map(({ values }, index) => less(values[signal], histories[index]?.previous));
  const known = steps.filter((step) => step !== undefined);
  // n / (n - 1) corrects for subtracting the group's own median; a difference of two readings has √2 times their σ.
  const scale = known.length / Math.max(1, known.length - 1) / Math.SQRT2;
  const common = known.length > 0 ? median(known) : 0;
  const groupSigma = known.length > 0 ? scale * robustSigma(known, common) : firstSigmaOf(observations, signal);
  const steadySigma = Math.max(LEAST_SIGMA, lowerQuartile(histories.map(({ noise }) => noise.sigma)));
  const sigmas = histories.map((history, index) => {
    const sigma = Math.max(LEAST_SIGMA, groupSigma, history.noise.sigma);
    const step = steps[index];
    if (step !== undefined) noteDeviation(history.noise, scale * (step - common), sigma);
    history.previous = observations[index]?.values[signal];
    return sigma;
  });
  return { sigmas, steadySigma };
}

/** The σ for the first comparison, which has no successive differences: the spread among the reference files. */
function firstSigmaOf(observations: readonly Observation[], signal: number): number {
  const references = observations.filter(({ file }) => file.isReference);
  const values = valuesOf(references, signal);
  return values.length > 0 ? robustSigma(values) : 0;
}
