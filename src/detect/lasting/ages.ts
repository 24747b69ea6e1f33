import { type DataAge, LONG_AGO_MS, SAME_AGE_MS, writtenAt } from '../../judge/references.js';
import { isRangeName } from '../../model/range.js';
import { isReference, type Reading } from '../../model/reading.js';

/** What is known of the age of one file's data. Comparisons and rounds share it. */
export interface AgeRecord {
  /** The most recent `written_at` in the file's readings. */
  stampMs: number | undefined;
  age: DataAge;
}

/**
 * The age of a file's data, from one reading. If `written_at` is missing or in the future, a reference counts as always
 * fresh, since references are young by design, and any other file counts as old.
 */
export function ageAtFirstSight(reading: Reading): DataAge {
  const { written_at: stampMs, time } = reading;
  if (stampMs !== undefined && stampMs < time + SAME_AGE_MS) return writtenAt(stampMs);
  return writtenAt(isReference(reading) ? Number.POSITIVE_INFINITY : LONG_AGO_MS);
}

/** Returns the age of the data that was read. */
export function noteAge(records: Map<string, AgeRecord>, reading: Reading): DataAge {
  const { file = '', written_at: stampMs, role } = reading;
  const known = records.get(file);
  if (known && (stampMs === undefined || stampMs === known.stampMs)) return known.age;
  const age = ageAtFirstSight(reading);
  // Only references and ranges are known to be rewritten whole, so other files keep an early lower bound. They may just
  // have been touched, and the modification time of a file changed in place says nothing of its oldest blocks.
  if (known && !isReference(reading) && !isRangeName(file))
    age.earliestMs = role === 'tracked' ? LONG_AGO_MS : Math.min(known.age.earliestMs, age.earliestMs);
  records.set(file, { stampMs, age });
  return age;
}

/**
 * Notes that a file that has recovered may hold data as new as `timeMs`. `refresh` moves data without changing its
 * modification time, and new data can read faster for days.
 */
export function noteCure(records: Map<string, AgeRecord>, file: string, timeMs: number): void {
  const record = records.get(file);
  if (record) record.age = { earliestMs: record.age.earliestMs, latestMs: Math.max(record.age.latestMs, timeMs) };
}
