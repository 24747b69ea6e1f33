// Translates the cron syntax that the settings accept into expressions that mean the same to node-cron.
import { parse } from 'node-cron';

export interface CronFields {
  /** Second, minute and hour. */
  time: string;
  dayOfMonth: string;
  month: string;
  weekday: string;
  /**
   * True if a day may match either day field, as crontab(5) has it when both are given. node-cron would require both.
   */
  isEitherDay: boolean;
  hasYear(year: number): boolean;
}

export const LAST_YEAR = 9999;
/** The largest number allowed in each field. Unchecked, node-cron would treat a step of 90 minutes as one of 60. */
const LIMITS = [60, 60, 24, 31, 12, 7, LAST_YEAR + 1];

/** Splits an expression into its fields, and throws if it is malformed. node-cron finds the remaining errors later. */
export function cronFieldsOf(expression: string): CronFields {
  const fields = expression.startsWith('@') ? fieldsOfNickname(expression) : split(expression);
  if (fields.length === 5) fields.unshift('0');
  if (fields.length === 6) fields.push('*');
  if (fields.length !== LIMITS.length || !fields.every(isInRange)) throw new Error('not a cron expression');
  const [dayOfMonth = '', month = '', weekday = '', year = ''] = fields.slice(3);
  const years = year.split(',').map(yearRange);
  return {
    time: fields.slice(0, 3).join(' '),
    dayOfMonth,
    month,
    weekday: weekday.replace(/^\+/, '').split(',').map(weekdaysOf).join(),
    isEitherDay: !weekday.startsWith('+') && [dayOfMonth, weekday].every((field) => field.split(',')[0] !== '*'),
    hasYear: (each) => years.some(([from, to, step]) => each >= from && each <= to && (each - from) % step === 0),
  };
}

/** A range may end past the limit, if its step carries it over the values that do not exist. */
function isInRange(field: string, at: number): boolean {
  const limit = LIMITS[at] ?? 0;
  return [...field.matchAll(/(-?)(\d+)/g)].every(([, isEnd, digits]) => Number(digits) <= (isEnd ? 2 * limit : limit));
}

function split(expression: string): string[] {
  const plain = expression.toUpperCase().replaceAll('?', '*');
  return plain.replace(/\d+/g, (digits) => String(Number(digits))).split(/\s+/);
}

function fieldsOfNickname(nickname: string): string[] {
  const { second, minute, hour, dayOfMonth, month, dayOfWeek } = parse(nickname);
  return [second, minute, hour, dayOfMonth, month, dayOfWeek].map((values) => (values.length > 1 ? '*' : `${values}`));
}

/**
 * Expands one item of the weekday field into a list of days. node-cron accepts `#2` and `L` only after a single day,
 * and always reads `SUN` as 0, even at the end of a range.
 */
function weekdaysOf(item: string): string {
  const [, days = '', suffix = ''] = /^(.*?)(#\d|#?L)?$/.exec(item.replace(/(?<!SUN)-SUN/, '-7')) ?? [];
  const { dayOfWeek } = parse(`0 0 * * ${days}`);
  return dayOfWeek.map((day) => `${day}${suffix.replace('#L', 'L')}`).join();
}

/** Parses one item of the year field, which node-cron does not support. */
function yearRange(item: string): [from: number, to: number, step: number] {
  const range = item.replace(/^\*(?=\/|$)/, `0-${LAST_YEAR}`);
  const [, from, to = from, step = '1'] = /^(\d+)(?:-(\d+)(?:\/([1-9]\d*))?)?$/.exec(range) ?? [];
  if (!(Number(from) <= Number(to))) throw new Error(`${item} is not a range of years`);
  return [Number(from), Number(to), Number(step)];
}
