import type { Change } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { median, pushRecent } from '../../stats/summary.js';

const SETTINGS = ['kernel', 'firmware', 'scheduler'] as const;
const KEPT_CHANGES = 12;
const KEPT_TEMPERATURES = 28;
/** Less than this is a day's ordinary swing. */
const NOTABLE_DEGREES = 5;

/** What has changed around a drive, so that a drive-wide finding can name a likely cause. */
export interface Surroundings {
  current: Partial<Record<(typeof SETTINGS)[number], string>>;
  changes: (Change & { timeMs: number })[];
  temperaturesC: number[];
}

export function newSurroundings(): Surroundings {
  return { current: {}, changes: [], temperaturesC: [] };
}

export function noteSurroundings({ current, changes, temperaturesC }: Surroundings, reading: Reading): void {
  for (const what of SETTINGS) {
    const [from, to] = [current[what], reading[what]];
    if (to === undefined || to === from) continue;
    if (from !== undefined) pushRecent(changes, { what, from, to, timeMs: reading.time }, KEPT_CHANGES);
    current[what] = to;
  }
  if (reading.temperature_c !== undefined) pushRecent(temperaturesC, reading.temperature_c, KEPT_TEMPERATURES);
}

export function changesSince(surroundings: Surroundings, sinceMs: number, usualTemperatureC: number): Change[] {
  const changes: Change[] = surroundings.changes
    .filter(({ timeMs }) => timeMs >= sinceMs)
    .map(({ what, from, to }) => ({ what, from, to }));
  const nowC = median(surroundings.temperaturesC);
  if (Math.abs(nowC - usualTemperatureC) >= NOTABLE_DEGREES) {
    changes.push({ what: 'temperature', from: `${Math.round(usualTemperatureC)} °C`, to: `${Math.round(nowC)} °C` });
  }
  return changes;
}
