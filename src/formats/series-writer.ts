import Papa from 'papaparse';
import type { DriveSetup } from '../model/drive.js';
import {
  ADDED_IN_VERSION,
  driveKeyOf,
  NUMBER_COLUMNS,
  type Reading,
  TEXT_COLUMNS,
  withTextTimes,
} from '../model/reading.js';
import type { StoredSlice } from '../model/survey.js';
import { guardFormula } from './series-cells.js';

const LEADING_COLUMNS = ['time', 'host', 'drive', 'model', 'file', 'mode'] as const;
const COLUMNS = [
  ...new Set([
    ...LEADING_COLUMNS,
    ...NUMBER_COLUMNS,
    'written_at',
    ...TEXT_COLUMNS,
    'region_latencies_us',
    'survey_samples',
  ] as const),
  // Newer columns come last, for programs that count cells.
].toSorted((a, b) => (ADDED_IN_VERSION[a] ?? 1) - (ADDED_IN_VERSION[b] ?? 1));

const HISTOGRAMS = ['latency_histogram', 'extent_start_histogram'] as const;

export const SERIES_HEADER = `${[...COLUMNS, ...HISTOGRAMS, 'setup'].join(',')}\n`;

/**
 * Formats at least one reading as CSV rows that are safe to open in a spreadsheet. `takeSetup` fills the `setup`
 * column, and should return each drive's set-up only once.
 */
export function formatSeriesRows(
  readings: readonly Reading[],
  takeSetup?: (reading: Reading) => DriveSetup | undefined,
): string {
  const rows = readings.map((reading) => {
    const withTimes = withTextTimes(reading);
    const histograms = HISTOGRAMS.map((name) => reading[name] && [reading[name].firstBucket, ...reading[name].counts]);
    return [...COLUMNS.map((column) => withTimes[column]), ...histograms, takeSetup?.(reading)].map(formatCell);
  });
  // Cells with a semicolon or tab are quoted, since a spreadsheet may treat those characters as delimiters too.
  return `${Papa.unparse(rows, { newline: '\n', quotes: (cell) => /[;\t]/.test(cell) })}\n`;
}

function formatCell(value: string | number | number[] | StoredSlice | DriveSetup | undefined): string {
  if (Array.isArray(value)) return value.join(' ');
  if (typeof value === 'object') return JSON.stringify(value);
  return typeof value === 'string' ? guardFormula(value) : String(value ?? '');
}

/**
 * Makes the `takeSetup` argument of `formatSeriesRows`, which returns a drive's set-up for that drive's first reading
 * only. `setups` is keyed by `driveKeyOf`.
 */
export function eachSetupOnce(setups: ReadonlyMap<string, DriveSetup>): (reading: Reading) => DriveSetup | undefined {
  const left = new Map(setups);
  return (reading) => {
    const setup = left.size > 0 ? left.get(driveKeyOf(reading)) : undefined;
    if (setup) left.delete(driveKeyOf(reading));
    return setup;
  };
}
