import { luckOf } from '../../judge/proof.js';
import { canVouchFor, isSameAge, YOUNG_MS } from '../../judge/references.js';
import { isLearned, noteDeviation } from '../../stats/baseline.js';
import { lowerQuartile, median, robustSigma } from '../../stats/summary.js';
import { less } from './samples.js';
import { isSound, LEAST_SIGMA, type Observation, type SignalHistory } from './state.js';

/** Whom a file is compared with, among the sound files that were read with it. */
export interface References {
  /** Those that are in the SLC cache if it is, and out of it if it is. */
  peers: Observation[];
  /** Young data that cannot be in the cache unless the file is too. */
  young: Observation[];
  /** Young data that can. */
  fresh: Observation[];
}

/** One signal of one file, less that of each kind of reference; undefined where there is none. */
export interface Contrast {
  history: SignalHistory;
  sigma: number;
  /** The noise of the steadier files, which a file's own weak requests do not inflate. */
  steadySigma: number;
  overPeers: number | undefined;
  overYoung: number | undefined;
  overFresh: number | undefined;
}

export interface Contrasted extends Observation {
  references: References;
  contrasts: [Contrast, ...Contrast[]];
  /** All that were read with it, and itself. */
  company: readonly Observation[];
}

export function contrast(company: readonly Observation[], freshDataAsPeers: boolean): Contrasted[] {
  const sound = company.filter(isSound);
  const noises = company[0]?.values.map((_, signal) => measureNoise(company, signal)) ?? [];
  return company.map((subject, index) => {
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
    return { reading, file, values, isBlamed, mayBeRewritten, isCompared, references, contrasts, company };
  });
}

/** A series without roles has young data too, wherever one file is much younger than another. */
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

/** What a file with no offset would read just now: a step of Tukey's median polish. */
export function levelOf(group: readonly Observation[], signal: number): number | undefined {
  const levels: number[] = [];
  for (const { file, values } of group) {
    const [value, offset] = [values[signal], file.signals[signal]?.offset];
    if (value !== undefined && offset && isLearned(offset)) levels.push(value - offset.value);
  }
  return levels.length > 0 ? median(levels) : medianOf(group, signal);
}

/** How much of the subject's `excess` may only be the good luck of the references that it was taken against. */
export function luckIn(excess: number, { values }: Observation, group: readonly Observation[], signal: number): number {
  return luckOf(valuesOf(group, signal), (values[signal] ?? 0) - excess);
}

/** Each file's σ, from successive differences, which a step disturbs only once: its own, or the group's just now if that is more. */
function measureNoise(company: readonly Observation[], signal: number): { sigmas: number[]; steadySigma: number } {
  const histories = company.map(({ file }) => file.signals[signal] as SignalHistory);
  const steps = company.map(({ values }, index) => less(values[signal], histories[index]?.previous));
  const known = steps.filter((step) => step !== undefined);
  // Two files share each deviation between them, and many hardly do.
  const scale = known.length / Math.max(1, known.length - 1) / Math.SQRT2;
  const common = known.length > 0 ? median(known) : 0;
  const groupSigma = known.length > 0 ? scale * robustSigma(known, common) : firstSigmaOf(company, signal);
  const steadySigma = Math.max(LEAST_SIGMA, lowerQuartile(histories.map(({ noise }) => noise.sigma)));
  const sigmas = histories.map((history, index) => {
    const sigma = Math.max(LEAST_SIGMA, groupSigma, history.noise.sigma);
    const step = steps[index];
    if (step !== undefined) noteDeviation(history.noise, scale * (step - common), sigma);
    history.previous = company[index]?.values[signal];
    return sigma;
  });
  return { sigmas, steadySigma };
}

/** The first comparison has no differences yet, but its references should all read alike. */
function firstSigmaOf(company: readonly Observation[], signal: number): number {
  const references = company.filter(({ file }) => file.isReference);
  const values = valuesOf(references, signal);
  return values.length > 0 ? robustSigma(values) : 0;
}
