import Papa from 'papaparse';
import type { DriveSetup } from '../model/drive.js';
import { InputError } from '../model/errors.js';
import { driveKeyOf, NUMBER_COLUMNS, type Reading } from '../model/reading.js';
import { type DecimalMark, decimalMarkOf } from './series-cells.js';
import { type CellParser, parserFor, parseTags, rememberLast } from './series-columns.js';
import { linesIn, MAX_LINE_CHARS } from './text.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** The header must be within this many lines of the top, which allows for a title and some notes above it. */
const MAX_HEADER_LINE = 50;
const CHUNK_CHARS = 1 << 18;
const REQUIRED = 'a series needs the columns time, file and throughput_mb_per_s';

/**
 * The most readings accepted from a Flux query that is not pivoted. Such a query puts each field of a reading in its
 * own row, far from the others, so all readings must be held in memory until the end.
 */
const MOST_UNPIVOTED = 1_000_000;
const FLUX_ANNOTATION = /^#(group|datatype|default)$/;

type Row = Record<string, unknown>;

interface Format {
  delimiter: string;
  mark: DecimalMark | undefined;
  names: string[];
  timeIndex: number;
  columns: { name: string; index: number; parse: CellParser }[];
}

interface Header {
  /** Counted from 1. */
  line: number;
  delimiter: string;
  names: string[];
  body: string;
}

/** Parses a series from CSV text that arrives in pieces. It detects the header line, delimiter and decimal mark. */
export class SeriesReader {
  /** The drive set-ups found in the `setup` column, keyed by `driveKeyOf`. */
  readonly setups = new Map<string, DriveSetup>();
  /** What has not been parsed yet, and the line on which that begins. */
  #rest = '';
  #line = 1;
  #format: Format | undefined;
  #count = 0;
  readonly #unpivoted = new Map<string, Row>();

  /** Returns the readings that this piece completes, in the order of their rows. */
  read(piece: string, isLast: boolean): Reading[] {
    this.#rest += piece;
    if (!this.#format) {
      if (!isLast && this.#rest.length < 2 * CHUNK_CHARS) return [];
      const header = findHeader(this.#rest);
      this.#format = atLine(header.line, () => formatOf(header.names, header.delimiter, findDecimalMark(header)));
      [this.#rest, this.#line] = [header.body, header.line + 1];
    }
    const readings = this.#parseRows(this.#format.delimiter, isLast);
    for (const row of isLast ? this.#unpivoted.values() : [])
      if (isComplete(row, false)) readings.push(row as unknown as Reading);
    this.#count += readings.length;
    if (isLast && this.#count === 0)
      throw new InputError(
        `there are no readings under the header${this.#format.names.includes('_measurement') ? '; query the field throughput_mb_per_s of ssdwatch_reading' : ''}`,
      );
    if (this.#rest.length > MAX_LINE_CHARS)
      throw new InputError(`line ${this.#line}: the row does not end; is a quotation mark not closed?`);
    return readings;
  }

  #parseRows(delimiter: string, isLast: boolean): Reading[] {
    const [text, readings] = [this.#rest, [] as Reading[]];
    let rowStart = 0;
    Papa.parse<string[]>(text, {
      delimiter,
      newline: '\n',
      fastMode: false,
      step: ({ data, errors, meta }) => {
        // The last row may go on in the next piece.
        if (!isLast && meta.cursor >= text.length) return;
        try {
          if (errors.length > 0) throw new InputError('a quotation mark is not closed');
          const reading = this.#parseRow(data);
          if (reading) readings.push(reading);
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
          throw new InputError(`line ${this.#line + linesIn(text.slice(0, rowStart))}: ${error.message}`);
        }
        rowStart = meta.cursor;
      },
    });
    this.#line += linesIn(text.slice(0, rowStart));
    this.#rest = text.slice(rowStart);
    return readings;
  }

  #parseRow(cells: string[]): Reading | undefined {
    const { delimiter, mark, names, timeIndex, columns } = this.#format as Format;
    if (!/^\d/.test(cells[timeIndex] ?? '')) {
      if (isBlank(cells) || FLUX_ANNOTATION.test(cells[0]?.trim() ?? '')) return undefined;
      // Files that were joined, and the tables of a Flux query, each have a header of their own.
      if (cells.some((cell) => nameOf(cell) === 'time')) {
        this.#format = formatOf(cells.map(nameOf), delimiter, mark);
        return undefined;
      }
    }
    if (cells.length > names.length && !isBlank(cells.slice(names.length))) {
      throw new InputError(`${cells.length} cells under ${names.length} headings; is a comma left unquoted?`);
    }
    const row: Row = { mode: 'buffered' };
    for (const { name, index, parse } of columns) setCell(row, name, parse, cells[index] ?? '');
    if (row.tags)
      for (const [name, value] of row.tags as string[][])
        setCell(row, name ?? '', parserFor(name ?? '', mark), value ?? '');
    if (row._measurement && /^ssdwatch_(?!reading$)/.test(String(row._measurement))) return undefined;
    if (row._field) return void this.#addField(row, mark);
    if (!isComplete(row, cells.length < names.length)) return undefined;
    if (!row.setup && !row.tags && !row._measurement) return row as unknown as Reading;
    const { setup, tags: _tags, _measurement, ...reading } = row;
    if (setup) this.setups.set(driveKeyOf(row), setup);
    return reading as unknown as Reading;
  }

  #addField({ _field, _value, _measurement, tags: _tags, ...row }: Row, mark: DecimalMark | undefined): void {
    const key = JSON.stringify(row);
    const reading = this.#unpivoted.get(key) ?? row;
    this.#unpivoted.set(key, reading);
    if (this.#unpivoted.size > MOST_UNPIVOTED)
      throw new InputError(
        'it has over a million readings with one row for each field; end the query with pivot(rowKey: ["_time"], columnKey: ["_field"], valueColumn: "_value")',
      );
    setCell(reading, String(_field), parserFor(String(_field), mark), String(_value ?? ''));
  }
}

function atLine<T>(line: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw error instanceof InputError ? new InputError(`line ${line}: ${error.message}`) : error;
  }
}

function setCell(row: Row, name: string, parse: CellParser | undefined, cell: string): void {
  try {
    const value = parse?.(cell);
    if (value !== undefined) row[name] = value;
  } catch (error) {
    throw error instanceof InputError ? new InputError(`${name} ${error.message}`) : error;
  }
}

function formatOf(names: string[], delimiter: string, mark: DecimalMark | undefined): Format {
  const ofInflux = (name: string): CellParser | undefined => {
    if (name === 'tags') return (cell) => (cell.includes('=') ? parseTags(cell) : undefined);
    return ['_measurement', '_field', '_value'].includes(name) ? (cell) => cell.trim() || undefined : undefined;
  };
  const columns = names.flatMap((name, index) => {
    const parse = parserFor(name, mark) ?? ofInflux(name);
    if (parse && names.indexOf(name) < index) throw new InputError(`two ${name} columns`);
    return parse ? { name, index, parse: rememberLast(parse) } : [];
  });
  if (!['throughput_mb_per_s', 'error', '_value', '_measurement'].some((name) => names.includes(name)))
    throw new InputError(`no throughput_mb_per_s column; ${REQUIRED}`);
  return { delimiter, mark, names, timeIndex: names.indexOf('time'), columns };
}

function isBlank(cells: readonly string[]): boolean {
  return cells.every((cell) => cell.trim() === '') || (cells.length === 1 && cells[0]?.startsWith('#') === true);
}

/** A row whose throughput is merely missing is a gap in the history, and is left out. */
function isComplete(row: Row, isShort: boolean): boolean {
  const isMeasured = row.throughput_mb_per_s !== undefined || row.error !== undefined;
  if (!isMeasured && isShort) throw new InputError('the row ends before its throughput; is the file cut off?');
  if (!isMeasured) return false;
  if (row.time === undefined) throw new InputError('the time is missing');
  if (row.file === undefined && row.mode !== 'passive') throw new InputError('the file is missing');
  return true;
}

function nameOf(heading = ''): string {
  return heading
    .trim()
    .replace(/^(#\s*)?"?|"$/g, '')
    .toLowerCase()
    .replace(/[\s-]+/g, '_')
    .replace(/^_time$/, 'time');
}

function findHeader(text: string): Header {
  let start = 0;
  for (const [index, line] of text.split('\n', MAX_HEADER_LINE).entries()) {
    start += line.length + 1;
    for (const delimiter of /time/i.test(line) ? DELIMITERS : []) {
      const names = (Papa.parse<string[]>(line, { delimiter }).data[0] ?? []).map(nameOf);
      if (!names.includes('time') || names.length < 2) continue;
      return { line: index + 1, delimiter, names, body: text.slice(start) };
    }
  }
  throw new InputError(text.trim() ? `no header with a time column; ${REQUIRED}` : 'it is empty');
}

/**
 * Takes the decimal mark from the first number that shows it unambiguously. If there is none, a comma-separated file is
 * taken to use a decimal point.
 */
function findDecimalMark({ names, delimiter, body }: Header): DecimalMark | undefined {
  const numeric = names.map((name) => name === '_value' || NUMBER_COLUMNS.some((column) => column === name));
  for (const cells of Papa.parse<string[]>(body.slice(0, CHUNK_CHARS), { delimiter }).data.slice(0, -1)) {
    for (const [index, cell] of cells.entries()) {
      const mark = numeric[index] ? decimalMarkOf(cell.trim()) : undefined;
      if (mark) return mark;
    }
  }
  return delimiter === ',' ? '.' : undefined;
}
