import Papa from 'papaparse';
import { InputError } from '../model/errors.js';
import { MODES, NUMBER_COLUMNS, type Reading, TEXT_COLUMNS } from '../model/reading.js';
import { type DecimalMark, decimalMarkOf, isMissing, parseNumber, parseTime, unguardFormula } from './series-cells.js';
import { parseSlice } from './survey-slice.js';
import { linesIn, MAX_LINE_CHARS } from './text.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** Room for a title and some notes above the header. */
const MAX_HEADER_LINE = 50;
const CHUNK_CHARS = 1 << 18;
const REQUIRED = 'a series needs the columns time, file and throughput_mb_per_s';

type CellParser = (cell: string) => unknown;
type RowParser = (cells: string[]) => Reading | undefined;

interface Header {
  /** Counted from 1. */
  line: number;
  delimiter: string;
  names: string[];
  body: string;
}

/** Reads a series as people save it, piece by piece. */
export class SeriesReader {
  /** What has not been parsed yet, and the line on which that begins. */
  #rest = '';
  #line = 1;
  #format: { delimiter: string; parseRow: RowParser } | undefined;
  #count = 0;

  /** Returns the readings that this piece completes, in the order of their rows. */
  read(piece: string, isLast: boolean): Reading[] {
    this.#rest += piece;
    if (!this.#format) {
      if (!isLast && this.#rest.length < 2 * CHUNK_CHARS) return [];
      const header = findHeader(this.#rest);
      this.#format = { delimiter: header.delimiter, parseRow: rowParserFor(header) };
      [this.#rest, this.#line] = [header.body, header.line + 1];
    }
    const readings = this.#parseRows(this.#format, isLast);
    this.#count += readings.length;
    if (isLast && this.#count === 0) throw new InputError('there are no readings under the header');
    if (this.#rest.length > MAX_LINE_CHARS)
      throw new InputError(`line ${this.#line}: the row does not end; is a quotation mark not closed?`);
    return readings;
  }

  #parseRows({ delimiter, parseRow }: { delimiter: string; parseRow: RowParser }, isLast: boolean): Reading[] {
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
          const reading = parseRow(data);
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
}

function rowParserFor(header: Header): RowParser {
  const mark = findDecimalMark(header);
  const columns = header.names.flatMap((name, index) => {
    const parse = parserFor(name, mark);
    if (parse && header.names.indexOf(name) < index) throw new InputError(`line ${header.line}: two ${name} columns`);
    return parse ? { name, index, parse: rememberLast(parse) } : [];
  });
  const timeIndex = header.names.indexOf('time');
  return (cells) => {
    // Files that were joined repeat their header.
    if (isBlank(cells) || (cells[timeIndex]?.length === 4 && nameOf(cells[timeIndex]) === 'time')) return undefined;
    if (cells.length > header.names.length && !isBlank(cells.slice(header.names.length))) {
      throw new InputError(`${cells.length} cells under ${header.names.length} headings; is a comma left unquoted?`);
    }
    const row: Record<string, unknown> = { mode: 'buffered' };
    for (const { name, index, parse } of columns) {
      try {
        const value = parse(cells[index] ?? '');
        if (value !== undefined) row[name] = value;
      } catch (error) {
        throw error instanceof InputError ? new InputError(`${name} ${error.message}`) : error;
      }
    }
    return isComplete(row, cells.length < header.names.length) ? (row as unknown as Reading) : undefined;
  };
}

function isBlank(cells: readonly string[]): boolean {
  return cells.every((cell) => cell.trim() === '') || (cells.length === 1 && cells[0]?.startsWith('#') === true);
}

/** A row whose throughput is merely missing is a gap in the history, and is left out. */
function isComplete(row: Partial<Reading>, isShort: boolean): boolean {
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
    .replace(/[\s-]+/g, '_');
}

function findHeader(text: string): Header {
  let start = 0;
  for (const [index, line] of text.split('\n', MAX_HEADER_LINE).entries()) {
    start += line.length + 1;
    for (const delimiter of /time/i.test(line) ? DELIMITERS : []) {
      const names = (Papa.parse<string[]>(line, { delimiter }).data[0] ?? []).map(nameOf);
      if (!names.includes('time') || names.length < 2) continue;
      if (!names.includes('throughput_mb_per_s') && !names.includes('error')) {
        throw new InputError(`line ${index + 1}: no throughput_mb_per_s column; ${REQUIRED}`);
      }
      return { line: index + 1, delimiter, names, body: text.slice(start) };
    }
  }
  throw new InputError(text.trim() ? `no header with a time column; ${REQUIRED}` : 'it is empty');
}

/** The first number that proves a mark decides. Failing that, a comma between cells implies a decimal point. */
function findDecimalMark({ names, delimiter, body }: Header): DecimalMark | undefined {
  const numeric = names.map((name) => NUMBER_COLUMNS.some((column) => column === name));
  for (const cells of Papa.parse<string[]>(body.slice(0, CHUNK_CHARS), { delimiter }).data.slice(0, -1)) {
    for (const [index, cell] of cells.entries()) {
      const mark = numeric[index] ? decimalMarkOf(cell.trim()) : undefined;
      if (mark) return mark;
    }
  }
  return delimiter === ',' ? '.' : undefined;
}

function parserFor(name: string, mark: DecimalMark | undefined): CellParser | undefined {
  if (name === 'time' || name === 'written_at') return unlessMissing(parseTime);
  if (name === 'mode') return unlessMissing(parseMode);
  if (name === 'flags' || name === 'role') return unlessMissing((cell) => cell.toLowerCase());
  if (name === 'region_latencies_us') {
    return unlessMissing((cell) => cell.split(/\s+/).map((part) => parseNumber(part, '.')));
  }
  if (name === 'survey_samples') return unlessMissing(parseSlice);
  // An empty model is a drive that has none, while a series without the column is taken to be of one model.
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

/** Most columns repeat the cell above. */
function rememberLast(parse: CellParser): CellParser {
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
