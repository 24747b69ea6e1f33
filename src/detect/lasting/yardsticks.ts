import { isLearned } from '../../stats/baseline.js';
import { median } from '../../stats/summary.js';
import { SAME_AGE_MS, YOUNG_MS } from '../young-data.js';
import type { Observation } from './state.js';

/** Whom a file is compared with, among the sound files that were read with it. */
export interface Yardsticks {
  /** Those that are in the SLC cache if it is, and out of it if it is. */
  peers: Observation[];
  /** Young data that cannot be in the cache unless the file is too. */
  young: Observation[];
  /** Young data that can. */
  fresh: Observation[];
}

export function isSameAge(one: Observation, other: Observation): boolean {
  return Math.abs(one.ageMs - other.ageMs) < SAME_AGE_MS;
}

/** A series without roles has young data too, wherever one file is much younger than another. */
export function isYoungBeside(other: Observation, ageMs: number): boolean {
  if (other.ageMs > YOUNG_MS) return false;
  return other.file.isReference || (other.reading.role === undefined && other.ageMs < ageMs / 2);
}

export function yardsticksFor(subject: Observation, sound: readonly Observation[]): Yardsticks {
  const yardsticks: Yardsticks = { peers: [], young: [], fresh: [] };
  for (const other of sound) {
    if (other === subject) continue;
    const isAlike = isSameAge(subject, other);
    if (isAlike || (subject.file.isSettled && other.file.isSettled)) yardsticks.peers.push(other);
    if (isYoungBeside(other, subject.ageMs))
      yardsticks[isAlike || other.file.isSettled ? 'young' : 'fresh'].push(other);
  }
  return yardsticks;
}

/** NaN if none of them has this signal. */
export function medianOf(group: readonly Observation[], signal: number): number {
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
