import { type DataAge, LONG_AGO_MS, SAME_AGE_MS, writtenAt } from '../../judge/references.js';
import { isRangeName } from '../../model/range.js';
import { isReference, type Reading } from '../../model/reading.js';

/** What is known of the age of one file's data. Comparisons and rounds share it. */
export interface AgeRecord {
  /** The `written_at` that the readings last gave. */
  stampMs: number | undefined;
  age: DataAge;
}

/** A time in the future tells nothing. A reference is young by its nature, so without a time it always counts as fresh. */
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
  // Only references and ranges are known to be rewritten whole. Another file may just have been touched, and the time
  // of a user's file that changes in place says nothing of its oldest blocks.
  if (known && !isReference(reading) && !isRangeName(file))
    age.earliestMs = role === 'tracked' ? LONG_AGO_MS : Math.min(known.age.earliestMs, age.earliestMs);
  records.set(file, { stampMs, age });
  return age;
}

/** Data that recovers may have been moved under its old time, as `refresh` does, and new data can be fast for days. */
export function noteCure(records: Map<string, AgeRecord>, file: string, timeMs: number): void {
  const record = records.get(file);
  if (record) record.age = { earliestMs: record.age.earliestMs, latestMs: Math.max(record.age.latestMs, timeMs) };
}
