// Rewrites what the settings accept into what node-cron reads with the same meaning.
import { parse } from 'node-cron';

export interface CronFields {
  /** Second, minute and hour. */
  time: string;
  dayOfMonth: string;
  month: string;
  weekday: string;
  /** As in crontab(5), where both day fields are given. node-cron alone would ask for both. */
  isEitherDay: boolean;
  hasYear(year: number): boolean;
}

export const LAST_YEAR = 9999;
/** The most that a number in each field can be. node-cron would take a step of 90 minutes for one of 60. */
const LIMITS = [60, 60, 24, 31, 12, 7, LAST_YEAR + 1];

/** Throws if the expression is malformed. What is left to find wrong, node-cron finds. */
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

/** node-cron takes `#2` and `L` after one day only, and Sunday by name is always 0 to it. */
function weekdaysOf(item: string): string {
  const [, days = '', suffix = ''] = /^(.*?)(#\d|#?L)?$/.exec(item.replace(/(?<!SUN)-SUN/, '-7')) ?? [];
  const { dayOfWeek } = parse(`0 0 * * ${days}`);
  return dayOfWeek.map((day) => `${day}${suffix.replace('#L', 'L')}`).join();
}

/** node-cron has no field for the year. */
function yearRange(item: string): [from: number, to: number, step: number] {
  const range = item.replace(/^\*(?=\/|$)/, `0-${LAST_YEAR}`);
  const [, from, to = from, step = '1'] = /^(\d+)(?:-(\d+)(?:\/([1-9]\d*))?)?$/.exec(range) ?? [];
  if (!(Number(from) <= Number(to))) throw new Error(`${item} is not a range of years`);
  return [Number(from), Number(to), Number(step)];
}
