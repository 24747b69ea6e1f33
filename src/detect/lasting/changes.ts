import type { Change } from '../../model/finding.js';
import { type Reading, temperatureOf } from '../../model/reading.js';
import { median, pushRecent } from '../../stats/summary.js';

const SETTINGS = ['kernel', 'firmware', 'scheduler', 'link'] as const;
const KEPT = { changes: 12, temperatures: 96 };
/** Smaller temperature changes are within the ordinary daily swing. */
export const NOTABLE_DEGREES = 5;

/** What has changed around a drive, so that a drive-wide finding can name a likely cause. */
export interface Surroundings {
  current: Partial<Record<(typeof SETTINGS)[number], string>>;
  changes: (Change & { timeMs: number })[];
  temperatures: { timeMs: number; celsius: number }[];
}

export function newSurroundings(): Surroundings {
  return { current: {}, changes: [], temperatures: [] };
}

/** Records changed settings and the temperature. Call it with one reading of each comparison or round. */
export function noteSurroundings({ current, changes, temperatures }: Surroundings, reading: Reading): void {
  for (const what of SETTINGS) {
    const [from, to] = [current[what], reading[what]];
    if (to === undefined || to === from) continue;
    if (from !== undefined) pushRecent(changes, { what, from, to, timeMs: reading.time }, KEPT.changes);
    current[what] = to;
  }
  const celsius = temperatureOf(reading);
  if (celsius !== undefined) pushRecent(temperatures, { timeMs: reading.time, celsius }, KEPT.temperatures);
}

/**
 * The changes that coincide with an onset. The onset is known only to within a few readings, so changes up to `slackMs`
 * before it count too.
 */
export function changesAt({ changes, temperatures }: Surroundings, onsetMs: number, slackMs: number): Change[] {
  const found: Change[] = changes
    .filter(({ timeMs }) => timeMs >= onsetMs - slackMs)
    .map(({ what, from, to }) => ({ what, from, to }));
  const [beforeC = 0, nowC = 0] = [false, true].map((isSince) =>
    median(temperatures.flatMap(({ timeMs, celsius }) => (timeMs >= onsetMs === isSince ? celsius : []))),
  );
  if (Math.abs(nowC - beforeC) >= NOTABLE_DEGREES) {
    found.push({ what: 'temperature', from: `${Math.round(beforeC)} °C`, to: `${Math.round(nowC)} °C` });
  }
  return found;
}
