import { InputError } from '../model/errors.js';
import { HOUR_MS, MINUTE_MS } from '../model/units.js';

const MISSING = /^(na|n\/a|#n\/a|nan|null|none|nil|-|–|—|\\n)$/i;

export function isMissing(cell: string): boolean {
  return cell === '' || (cell.length <= 4 && MISSING.test(cell));
}

const PLAIN_NUMBER = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
/** 1,234 and 1.234 mean different things in different countries. */
const AMBIGUOUS_NUMBER = /^[+-]?[1-9]\d{0,2}[.,]\d{3}$/;
const GROUPED = { '.': /^[+-]?\d{1,3}(,\d{3})+(\.\d*)?$/, ',': /^[+-]?\d{1,3}(\.\d{3})+(,\d*)?$/ };

export type DecimalMark = '.' | ',';

/** Returns the decimal mark that a cell uses, or undefined if the cell alone does not show which it is. */
export function decimalMarkOf(cell: string): DecimalMark | undefined {
  const [, marks, last] = /^[+-]?\d([\d\s'’.,]*)([.,])\d+(?:e[+-]?\d+)?$/i.exec(cell) ?? [];
  if (!last || AMBIGUOUS_NUMBER.test(cell)) return undefined;
  // A mark that repeats, as in 1,234,567, groups thousands.
  return marks?.includes(last) === (last === '.') ? ',' : '.';
}

/** Parses a number. `mark` is the file's decimal mark, or undefined if nothing in the file shows which it uses. */
export function parseNumber(cell: string, mark: DecimalMark | undefined): number {
  if (mark === undefined && AMBIGUOUS_NUMBER.test(cell)) {
    throw new InputError(
      `"${cell}" may have a decimal mark or a thousands separator; save it with a point and neither`,
    );
  }
  let text = cell;
  if (mark === ',' || !PLAIN_NUMBER.test(text)) {
    text = text.replace(/(?<=\d)[\s'’](?=\d{3})/g, '').replace('−', '-');
    if (GROUPED[mark ?? '.'].test(text)) text = text.replaceAll(mark === ',' ? '.' : ',', '');
    if (mark === ',') text = text.replace(',', '.');
    if (!PLAIN_NUMBER.test(text)) throw new InputError(`"${cell}" is not a number`);
  }
  const value = Number(text);
  if (!Number.isFinite(value)) throw new InputError(`"${cell}" is too large`);
  return value;
}

const UTC_TIME = /^\d{4}-\d\d-(?:[01]\d|2[0-8])T\d\d:\d\d:\d\d(?:\.\d{3})?Z$/;
const CLOCK =
  /(?:[T\s,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?\s*(?:Z|UTC|GMT)?(?:([+-]\d\d):?(\d\d)?)?$/;
const YEAR_FIRST = new RegExp(`^(\\d{4})[-/.](\\d{1,2})[-/.](\\d{1,2})${CLOCK.source}`, 'i');
const YEAR_LAST = /^\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}\b/;
/** Plausible epoch times in seconds, from 1973 to 2286. A larger number is tried as milli-, micro- and nanoseconds. */
const EPOCH_SECONDS = { min: 1e8, max: 1e10 };

/** Parses a time into epoch milliseconds. A time with no zone is taken to be in UTC. */
export function parseTime(cell: string): number {
  const time = UTC_TIME.test(cell) ? Date.parse(cell) : (parseEpoch(cell) ?? parseYearFirst(cell));
  if (Number.isFinite(time)) return time;
  const cause = YEAR_LAST.test(cell) ? 'is ambiguous: day and month can come in either order' : 'is not a time';
  throw new InputError(`"${cell}" ${cause}; write it like 2026-04-03T12:00:00Z, or as epoch seconds`);
}

function parseEpoch(cell: string): number | undefined {
  if (!/^\d+([.,]\d+)?$/.test(cell)) return undefined;
  const count = Number(cell.replace(',', '.'));
  const perSecond = [1, 1e3, 1e6, 1e9].find((unit) => count / unit < EPOCH_SECONDS.max);
  return perSecond && count / perSecond >= EPOCH_SECONDS.min ? Math.round((count / perSecond) * 1000) : undefined;
}

function parseYearFirst(cell: string): number {
  const [match, year, month, day, hour = '0', minute = '0', second = '0', half, zoneHours = '+0', zoneMinutes = '0'] =
    YEAR_FIRST.exec(cell) ?? [];
  if (!match) return Number.NaN;
  const date = new Date(Date.UTC(Number(year), Number(month) - 1, Number(day)));
  const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === 'pm' ? 12 : 0) : Number(hour);
  const seconds = Number(second.replace(',', '.'));
  if (date.getUTCMonth() !== Number(month) - 1 || hours > 23 || Number(minute) > 59 || seconds >= 61) return Number.NaN;
  const zoneMs = Number(zoneHours) * HOUR_MS + Number(`${zoneHours[0]}${zoneMinutes}`) * MINUTE_MS;
  return date.getTime() + hours * HOUR_MS + Number(minute) * MINUTE_MS + Math.round(seconds * 1000) - zoneMs;
}

/** A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first. */
const FORMULA = /^'*[=+\-@\t\r]/;

export function guardFormula(text: string): string {
  return FORMULA.test(text) ? `'${text}` : text;
}

export function unguardFormula(text: string): string {
  return text.startsWith("'") && FORMULA.test(text) ? text.slice(1) : text;
}
