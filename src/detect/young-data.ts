import { isRangeName } from '../model/range.js';
import { isReference, isUsable, type Reading } from '../model/reading.js';
import { DAY_MS, HOUR_MS, round } from '../model/units.js';
import { median } from '../stats/summary.js';

/** Younger data may sit in the SLC cache, where it reads up to three times as fast. */
export const SETTLED_MS = 4 * DAY_MS;
/** Older data is no yardstick, since the drives that age begin to within weeks. */
export const YOUNG_MS = 10 * DAY_MS;
/** Files that were written this close together leave the cache together. */
export const SAME_AGE_MS = HOUR_MS;

/** Data of unknown age counts as old, and so does data from the future. A reference is young by its nature. */
export function ageMsOf(reading: Reading): number {
  const ageMs = reading.time - (reading.written_at ?? Number.POSITIVE_INFINITY);
  if (ageMs > -SAME_AGE_MS) return Math.max(0, ageMs);
  return isReference(reading) ? 0 : Number.POSITIVE_INFINITY;
}

/** The fastest tenth of the requests met no queue. A series may have only coarser figures. */
export function unqueuedLatencyUs(reading: Reading): number {
  return reading.latency_p10_us || reading.latency_p50_us || 1 / (reading.throughput_mb_per_s ?? Number.NaN);
}

/** Gives each reading of one comparison its `latency_ratio`: to settled young data, or failing that to any reference. */
export function withRatiosToYoung(readings: readonly Reading[]): Reading[] {
  // A device has no references, so there the ranges that have changed lately stand in, or failing those all.
  const references = readings.filter(
    (reading) => (isReference(reading) || isRangeName(reading.file)) && isUsable(reading),
  );
  const young = references.filter((reading) => ageMsOf(reading) <= YOUNG_MS);
  const settled = young.filter((reading) => ageMsOf(reading) >= SETTLED_MS);
  const youngUs = median(([settled, young].find(({ length }) => length > 0) ?? references).map(unqueuedLatencyUs));
  return readings.map((reading) =>
    isUsable(reading) && youngUs > 0
      ? { ...reading, latency_ratio: round(unqueuedLatencyUs(reading) / youngUs, 3) }
      : reading,
  );
}
