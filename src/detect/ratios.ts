import { isSettled, isSurelyYoung } from '../judge/references.js';
import { isRangeName } from '../model/range.js';
import { isReference, isUsable, type Reading, unqueuedLatencyUs } from '../model/reading.js';
import { round } from '../model/units.js';
import { median } from '../stats/summary.js';
import { ageAtFirstSight } from './lasting/ages.js';

/** The confirmed mean sees a few weak requests. The first times see data that one read cures. */
function typicalLatencyUs(reading: Reading): number {
  return Math.max(reading.latency_confirmed_us ?? 0, unqueuedLatencyUs(reading));
}

/** Gives each reading of one comparison its `latency_ratio`: to settled young data, or failing that to any reference. */
export function withRatiosToYoung(readings: readonly Reading[]): Reading[] {
  // A device has no references, so there the ranges that have changed lately stand in, or failing those all.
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
