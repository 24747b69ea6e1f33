import { isSettled, isSurelyYoung } from '../judge/references.js';
import { isRangeName } from '../model/range.js';
import { isReference, isUsable, type Reading, unqueuedLatencyUs } from '../model/reading.js';
import { round } from '../model/units.js';
import { median } from '../stats/summary.js';
import { ageAtFirstSight } from './lasting/ages.js';

/**
 * The larger of the confirmed mean, which reveals a few weak requests, and the unqueued latency of first reads, which
 * reveals data that is slow only until it is read once.
 */
function typicalLatencyUs(reading: Reading): number {
  return Math.max(reading.latency_confirmed_us ?? 0, unqueuedLatencyUs(reading));
}

/** Sets `latency_ratio` on the readings of one comparison: against settled young data, or else any reference. */
export function withRatiosToYoung(readings: readonly Reading[]): Reading[] {
  // A device has no reference files, so its recently written ranges stand in, or else all of its ranges.
  const references = readings.filter(
    (reading) => (isReference(reading) || isRangeName(reading.file)) && isUsable(reading),
  );
  const young = references.filter((reading) => isSurelyYoung(ageAtFirstSight(reading), reading.time));
  const settled = young.filter((reading) => isSettled(ageAtFirstSight(reading), reading.time));
  const youngUs = median(([settled, young].find(({ length }) => length > 0) ?? references).map(typicalLatencyUs));
  return readings.map((reading) =>
    isUsable(reading) && youngUs > 0
      ? { ...reading, latency_ratio: round(typicalLatencyUs(reading) / youngUs, 3) }
      : reading,
  );
}
