import Papa from 'papaparse';
import { ADDED_IN_VERSION, NUMBER_COLUMNS, type Reading, TEXT_COLUMNS, withTextTimes } from '../model/reading.js';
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

export const SERIES_HEADER = `${COLUMNS.join(',')}\n`;

/** CSV rows that are safe to open in a spreadsheet. Needs at least one reading. */
export function formatSeriesRows(readings: readonly Reading[]): string {
  const rows = readings.map(withTextTimes).map((reading) => COLUMNS.map((column) => reading[column]).map(formatCell));
  // A spreadsheet may split at these too, which would start a new cell inside a name.
  return `${Papa.unparse(rows, { newline: '\n', quotes: (cell) => /[;\t]/.test(cell) })}\n`;
}

function formatCell(value: string | number | number[] | StoredSlice | undefined): string {
  if (Array.isArray(value)) return value.join(' ');
  if (typeof value === 'object') return JSON.stringify(value);
  return typeof value === 'string' ? guardFormula(value) : String(value ?? '');
}
