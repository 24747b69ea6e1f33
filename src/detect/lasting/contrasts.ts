import { isLearned, noteDeviation } from '../../stats/baseline.js';
import { median, robustSigma } from '../../stats/summary.js';
import { SAME_AGE_MS, YOUNG_MS } from '../young-data.js';
import { LEAST_SIGMA } from './signals.js';
import { isSound, type Observation, type SignalHistory } from './state.js';

/** Whom a file is compared with, among the sound files that were read with it. */
export interface Yardsticks {
  /** Those that are in the SLC cache if it is, and out of it if it is. */
  peers: Observation[];
  /** Young data that cannot be in the cache unless the file is too. */
  young: Observation[];
  /** Young data that can. */
  fresh: Observation[];
}

/** One signal of one file, less that of each yardstick; NaN where there is no such yardstick. */
export interface Contrast {
  history: SignalHistory;
  sigma: number;
  overPeers: number;
  overYoung: number;
  overFresh: number;
}

export interface Contrasted extends Observation {
  yardsticks: Yardsticks;
  contrasts: Contrast[];
}

export function contrast(observations: readonly Observation[]): Contrasted[] {
  const sound = observations.filter(isSound);
  const sigmas = observations[0]?.values.map((_, signal) => measureScatter(observations, signal)) ?? [];
  return observations.map((subject, index) => {
    const { reading, file, ageMs, values, isBlamed } = subject;
    const yardsticks = yardsticksFor(subject, sound);
    const contrasts = file.signals.map((history, signal): Contrast => {
      const value = values[signal] ?? Number.NaN;
      return {
        history,
        sigma: sigmas[signal]?.[index] ?? LEAST_SIGMA,
        overPeers: value - levelOf(yardsticks.peers, signal),
        overYoung: value - medianOf(yardsticks.young, signal),
        overFresh: value - medianOf(yardsticks.fresh, signal),
      };
    });
    return { reading, file, ageMs, values, isBlamed, yardsticks, contrasts };
  });
}

export function isSameAge(one: Observation, other: Observation): boolean {
  return Math.abs(one.ageMs - other.ageMs) < SAME_AGE_MS;
}

/** A series without roles has young data too, wherever one file is much younger than another. */
export function isYoungBeside(other: Observation, ageMs: number): boolean {
  if (other.ageMs > YOUNG_MS) return false;
  return other.file.isReference || (other.reading.role === undefined && other.ageMs < ageMs / 2);
}

function yardsticksFor(subject: Observation, sound: readonly Observation[]): Yardsticks {
  const yardsticks: Yardsticks = { peers: [], young: [], fresh: [] };
  for (const other of sound) {
    if (other === subject) continue;
    const isAlike = isSameAge(subject, other) && !subject.file.mayBeOlder && !other.file.mayBeOlder;
    if (isAlike || (subject.file.isSettled && other.file.isSettled)) yardsticks.peers.push(other);
    if (isYoungBeside(other, subject.ageMs))
      yardsticks[isAlike || other.file.isSettled ? 'young' : 'fresh'].push(other);
  }
  // In rounds a file is blamed only if its own past agrees, so fresh data can stand in for peers.
  if (yardsticks.peers.length === 0 && subject.reading.mode !== 'paired') yardsticks.peers = yardsticks.fresh;
  return yardsticks;
}

/** NaN if none of them has this signal. */
function medianOf(group: readonly Observation[], signal: number): number {
  const values: number[] = [];
  for (const other of group) if (Number.isFinite(other.values[signal])) values.push(other.values[signal] as number);
  return median(values);
}

/** What a file with no offset would read just now: a step of Tukey's median polish. */
export function levelOf(group: readonly Observation[], signal: number): number {
  const levels: number[] = [];
  for (const { file, values } of group) {
    const offset = file.signals[signal]?.offset;
    if (offset && isLearned(offset) && Number.isFinite(values[signal]))
      levels.push((values[signal] as number) - offset.value);
  }
  return levels.length > 0 ? median(levels) : medianOf(group, signal);
}

/** Each file's σ, from successive differences, which a step disturbs only once: its own, or the group's just now if that is more. */
function measureScatter(observations: readonly Observation[], signal: number): number[] {
  const steps = observations.map(({ file, values }) => (values[signal] ?? 0) - (file.signals[signal]?.previous ?? 0));
  const known = steps.filter(Number.isFinite);
  const common = median(known);
  // Two files share each deviation between them, and many hardly do.
  const scale = known.length / Math.max(1, known.length - 1) / Math.SQRT2;
  // The first comparison has no differences yet, but its references should all read alike.
  const references = observations.flatMap(({ file, values }) => (file.isReference ? (values[signal] ?? []) : []));
  const groupSigma = (known.length > 0 ? scale * robustSigma(known) : robustSigma(references)) || 0;
  return observations.map(({ file, values }, index) => {
    const history = file.signals[signal] as SignalHistory;
    const sigma = Math.max(LEAST_SIGMA, groupSigma, history.scatter.sigma);
    const deviation = scale * ((steps[index] ?? 0) - common);
    if (Number.isFinite(deviation)) noteDeviation(history.scatter, deviation, sigma);
    history.previous = values[signal] ?? Number.NaN;
    return sigma;
  });
}
