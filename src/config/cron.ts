// Computes the times that a cron expression names, in UTC. node-cron only parses and matches: its scheduler is not
// used, because it overlaps or drops runs.
import { createTask, parse } from 'node-cron';
import { DAY_MS, HOUR_MS, MINUTE_MS, SECOND_MS } from '../model/units.js';
import { type CronFields, cronFieldsOf, LAST_YEAR } from './cron-syntax.js';

/** The search gives up after this many years without a match. 29 February on a given weekday can take 40 years. */
const MAX_BARREN_YEARS = 40;

/** Whether the text is an expression that will run more than once. */
export function isRecurringCron(text: string): boolean {
  try {
    return nextCronRuns(text, new Date(), 2).length > 1;
  } catch {
    return false;
  }
}

/**
 * The next `count` run times after `after`, in epoch milliseconds, or fewer if the expression has no more. node-cron's
 * own search can only start from the present.
 */
export function nextCronRuns(expression: string, after: Date, count: number): number[] {
  const fields = cronFieldsOf(expression);
  const timesMs = timesOfDayMs(fields.time);
  const runs: number[] = [];
  for (const dayMs of matchingDays(fields, after)) {
    for (const timeMs of timesMs) {
      if (dayMs + timeMs > Number(after) && runs.push(dayMs + timeMs) >= count) return runs;
    }
  }
  return runs;
}

function ascending(values: readonly number[]): number[] {
  return [...new Set(values)].sort((a, b) => a - b);
}

function timesOfDayMs(time: string): number[] {
  const { second, minute, hour } = parse(`${time} * * *`);
  const [hours, minutes, seconds] = [ascending(hour), ascending(minute), ascending(second)];
  return hours.flatMap((h) => minutes.flatMap((m) => seconds.map((s) => h * HOUR_MS + m * MINUTE_MS + s * SECOND_MS)));
}

/** Yields the UTC midnight of each day that matches the date fields, beginning with the day of `from`. */
function* matchingDays(fields: CronFields, from: Date): Generator<number> {
  const months = ascending(parse(`0 0 * ${fields.month} *`).month);
  const isMatch = dayMatcher(fields);
  let barrenYears = 0;
  for (let year = from.getUTCFullYear(); year <= LAST_YEAR && barrenYears <= MAX_BARREN_YEARS; year++) {
    if (!fields.hasYear(year)) continue;
    barrenYears++;
    for (const month of months) {
      for (let dayMs = Date.UTC(year, month - 1); dayMs < Date.UTC(year, month); dayMs += DAY_MS) {
        if (dayMs + DAY_MS <= Number(from) || !isMatch(new Date(dayMs))) continue;
        barrenYears = 0;
        yield dayMs;
      }
    }
  }
}

function dayMatcher({ dayOfMonth, weekday, isEitherDay }: CronFields): (midnight: Date) => boolean {
  const days = isEitherDay ? [`${dayOfMonth} * *`, `* * ${weekday}`] : [`${dayOfMonth} * ${weekday}`];
  const tasks = days.map((each) => createTask(`0 0 ${each}`, () => undefined, { timezone: 'UTC' }));
  // Destroying the tasks removes them from node-cron's registry. They can still be used to match dates.
  for (const task of tasks) task.destroy();
  return (midnight) => tasks.some((task) => task.match(midnight));
}
