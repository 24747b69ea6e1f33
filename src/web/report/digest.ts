import { isReference, isRoundMode, isUsable, type Reading, type RoundMode } from '../../model/reading.js';
import { DAY_MS } from '../../model/units.js';
import type { AgesMs } from '../../outputs/conclusion.js';
import { type Aging, AgingCurves } from './aging.js';

const SETUP_COLUMNS = [
  'model',
  'firmware',
  'kernel',
  'link',
  'readahead_kib',
  'scheduler',
  'reader',
  'source',
] as const;
/** For each set-up column, every value that it has had, in order. */
export type Setup = Record<(typeof SETUP_COLUMNS)[number], (string | number)[]>;

/**
 * How many of the latest readings of each kind are kept. At the default schedule, that is 30 days of pulses and half a
 * year of rounds.
 */
const KEPT = { pulses: 130_000, rounds: 10_000, comparisons: 1000, failures: 20, recent: 32 };
/** A file that has not been read for longer than this counts as no longer watched. */
const WATCHED_MS = 7 * DAY_MS;

/** What a report needs of a drive's readings. A year of them would not fit in memory. */
export interface Digest {
  /** The number of readings, not counting passive ones. */
  readings: number;
  usableReadings: number;
  setup: Setup;
  agesMs: AgesMs;
  aging: Aging[];
  roundMbPerS: Record<RoundMode, number[]>;
  passiveLatenciesUs: number[];
  /** The latest readings of each kind, in time order. `rounds`, `comparisons` and `pulses` hold only usable ones. */
  latest: Record<keyof typeof KEPT, Reading[]>;
}

/** Takes the readings in one pass. */
export function digestOf(readings: Iterable<Reading>): Digest {
  const latest: Digest['latest'] = { pulses: [], rounds: [], comparisons: [], failures: [], recent: [] };
  const keep = (name: keyof typeof KEPT, reading: Reading): void => {
    // Dropping one at a time would move the whole list each time.
    if (latest[name].push(reading) > 1.1 * KEPT[name]) latest[name] = latest[name].slice(-KEPT[name]);
  };
  const counts = { readings: 0, usableReadings: 0 };
  const roundMbPerS: Digest['roundMbPerS'] = { buffered: [], direct: [] };
  const passiveLatenciesUs: number[] = [];
  const [ofRounds, ofOthers] = [emptySetup(), emptySetup()];
  const files = new Map<string, Reading>();
  const lastPulses: Reading[] = [];
  const aging = new AgingCurves();
  for (const reading of readings) {
    const { mode, file, time } = reading;
    const setup = isRoundMode(mode) ? ofRounds : ofOthers;
    for (const column of SETUP_COLUMNS) {
      const value = reading[column];
      if (value !== undefined && !setup[column].includes(value)) setup[column].push(value);
    }
    if (mode === 'passive') {
      if (reading.latency_mean_us !== undefined) passiveLatenciesUs.push(reading.latency_mean_us);
      continue;
    }
    counts.readings++;
    if (reading.error) keep('failures', reading);
    if (mode !== 'pulse') keep('recent', reading);
    else lastPulses[counts.readings % KEPT.recent] = reading;
    if (!isUsable(reading)) continue;
    counts.usableReadings++;
    if (mode === 'survey') continue;
    if (mode === 'pulse') {
      const { reader, source, throughput_mb_per_s, latency_p50_us, latency_p99_us } = reading;
      keep('pulses', { time, mode, file, reader, source, throughput_mb_per_s, latency_p50_us, latency_p99_us });
      continue;
    }
    aging.add(reading);
    if (file !== undefined && !isReference(reading)) files.set(file, reading);
    if (isRoundMode(mode)) roundMbPerS[mode].push(reading.throughput_mb_per_s ?? 0);
    keep(mode === 'paired' ? 'comparisons' : 'rounds', reading);
  }
  for (const list of Object.values(latest)) list.sort((a, b) => a.time - b.time);
  const endMs = latest.recent.at(-1)?.time ?? 0;
  const watched = [...files].filter(([, { time }]) => endMs - time <= WATCHED_MS);
  if (latest.recent.length === 0) latest.recent = lastPulses.filter(Boolean);
  return {
    ...counts,
    // The set-up of the rounds is preferred, since pulses and comparisons are always read the same way.
    setup: Object.values(ofRounds).some(({ length }) => length > 0) ? ofRounds : ofOthers,
    agesMs: new Map(watched.map(([file, { written_at }]) => [file, written_at && endMs - written_at])),
    aging: aging.curves(),
    roundMbPerS,
    passiveLatenciesUs,
    latest,
  };
}

function emptySetup(): Setup {
  return { model: [], firmware: [], kernel: [], link: [], readahead_kib: [], scheduler: [], reader: [], source: [] };
}
