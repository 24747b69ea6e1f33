import { DAY_MS, HOUR_MS } from '../model/units.js';

// Which data may serve as the reference for other data. The daemon, scan, diagnose and refresh all go by these rules.

/** Younger data may sit in the SLC cache, where it reads up to three times as fast. */
export const SETTLED_MS = 4 * DAY_MS;
/** Older data no longer counts as young, since on drives that age, the slowdown begins within weeks. */
export const YOUNG_MS = 10 * DAY_MS;
/** Data that was written this close together enters and leaves the SLC cache together, or nearly. */
export const SAME_AGE_MS = HOUR_MS;

/**
 * The times between which data was written. A file's times only bound that: `touch`, or one changed block, gives old
 * data a new time, and `refresh` gives new data an old one.
 */
export interface DataAge {
  earliestMs: number;
  latestMs: number;
}

export function writtenAt(timeMs: number): DataAge {
  return { earliestMs: timeMs, latestMs: timeMs };
}

/** Data of unknown age counts as old. */
export const LONG_AGO_MS = Number.NEGATIVE_INFINITY;

export function isSettled({ latestMs }: DataAge, nowMs: number): boolean {
  return nowMs - latestMs >= SETTLED_MS;
}

export function isSurelyYoung({ earliestMs }: DataAge, nowMs: number): boolean {
  return nowMs - earliestMs <= YOUNG_MS;
}

export function isSameAge(one: DataAge, other: DataAge): boolean {
  return Math.abs(one.latestMs - other.latestMs) < SAME_AGE_MS;
}

/** Whether `reference` can be in the SLC cache only if `subject` is too. Other references are called fresh. */
export function canVouchFor(reference: DataAge, subject: DataAge, nowMs: number): boolean {
  return isSettled(reference, nowMs) || reference.latestMs < subject.earliestMs + SAME_AGE_MS;
}
