// How the cells of each column of a series are read.

import { type DriveSetup, setupOfRecord } from '../model/drive.js';
import { InputError } from '../model/errors.js';
import { describeInventory } from '../model/inventory.js';
import { type Histogram, MODES, NUMBER_COLUMNS, TEXT_COLUMNS } from '../model/reading.js';
import { type DecimalMark, isMissing, parseNumber, parseTime, unguardFormula } from './series-cells.js';
import { parseSlice } from './survey-slice.js';

export type CellParser = (cell: string) => unknown;

/** The limit on an imported histogram's bucket numbers. It covers latencies from a microsecond to many minutes. */
const MOST_BUCKETS = 1024;
const EDITED = 'is not as "ssdwatch export" wrote it; was the cell cut short or edited?';

/** Returns the parser for a column's cells, or undefined for a column that ssdwatch does not know. */
export function parserFor(name: string, mark: DecimalMark | undefined): CellParser | undefined {
  if (name === 'time' || name === 'written_at') return unlessMissing(parseTime);
  if (name === 'mode') return unlessMissing(parseMode);
  if (name === 'flags' || name === 'role') return unlessMissing((cell) => cell.toLowerCase());
  if (name === 'region_latencies_us') {
    return unlessMissing((cell) => cell.split(/\s+/).map((part) => parseNumber(part, '.')));
  }
  if (name === 'latency_histogram' || name === 'extent_start_histogram') return unlessMissing(parseHistogram);
  if (name === 'setup') return unlessMissing(parseSetup);
  if (name === 'survey_samples') return unlessMissing(parseSlice);
  // An empty model cell is kept as '', which means that the drive reports no model. That differs from a series with no
  // model column, whose drives are all taken to be of one model.
  if (name === 'model') return (cell) => unlessMissing(unguardFormula)(cell) ?? '';
  if (TEXT_COLUMNS.some((column) => column === name)) return unlessMissing(unguardFormula);
  if (!NUMBER_COLUMNS.some((column) => column === name)) return undefined;
  return unlessMissing((cell) => {
    const value = parseNumber(cell, mark);
    if (value < 0 && name !== 'temperature_c') throw new InputError(`"${cell}" is negative`);
    return value;
  });
}

function parseMode(cell: string): string {
  const mode = MODES.find((known) => known === cell.toLowerCase());
  if (!mode) throw new InputError(`"${cell}" is not one of ${MODES.join(', ')}`);
  return mode;
}

function unlessMissing(parse: CellParser): CellParser {
  return (padded) => {
    const cell = padded.trim();
    return isMissing(cell) ? undefined : parse(cell);
  };
}

/** Caches the last cell that was parsed, since in most columns a cell repeats the one above it. */
export function rememberLast(parse: CellParser): CellParser {
  let lastCell: string | undefined;
  let lastValue: unknown;
  return (cell) => {
    if (cell !== lastCell) {
      lastValue = parse(cell);
      lastCell = cell;
    }
    return lastValue;
  };
}

function parseHistogram(cell: string): Histogram {
  const [firstBucket = 0, ...counts] = cell.split(/\s+/).map(Number);
  const isSound =
    Math.abs(firstBucket) + counts.length < MOST_BUCKETS &&
    Number.isInteger(firstBucket) &&
    counts.every((count) => count >= 0);
  if (!isSound) throw new InputError(EDITED);
  return { firstBucket, counts };
}

function parseSetup(cell: string): DriveSetup {
  const isText = (value: unknown): boolean => value === undefined || typeof value === 'string';
  try {
    const setup: DriveSetup = JSON.parse(cell);
    const mounts = (setup.file_systems ?? []).flatMap(({ mount_point, type, options }) => [
      mount_point ?? 0,
      type,
      options ?? 0,
    ]);
    if (setup.inventory) describeInventory(setup.inventory);
    if ([setup.label, setup.device, setup.serial, setup.inventory?.host, ...mounts].every(isText))
      return { ...setupOfRecord(setup), inventory: setup.inventory };
  } catch {
    // Invalid JSON and JSON of the wrong shape both lead to the error below.
  }
  throw new InputError(EDITED);
}

/**
 * InfluxDB 1.x puts the tags of a `GROUP BY` in one cell: `host=a,file=/b`. Its HTTP API escapes them, and its shell
 * does not.
 */
export function parseTags(cell: string): [name: string, value: string][] {
  const pairs = cell
    .trim()
    .split(/(?<!\\),(?=\w+=)/)
    .filter(Boolean);
  return pairs.map((pair) => {
    const [, name, value] = /^(\w+)=(.*)$/s.exec(pair) ?? [];
    if (name === undefined || value === undefined) throw new InputError(`"${cell}" is not a list like host=a,file=/b`);
    return [name, value.replace(/\\([, =])/g, '$1')];
  });
}
