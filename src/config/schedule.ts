import { HOUR_MS, SECOND_MS } from '../model/units.js';
import { nextCronRuns } from './cron.js';
import type { RoundSchedule, Settings } from './settings.js';

/** Enough runs to average out a cron expression such as "0 9-17 * * 1-5". */
const SAMPLED_RUNS = 50;

/** The usual time between rounds. */
export function paceMsOf(rounds: RoundSchedule): number {
  if ('everyMs' in rounds) return rounds.everyMs;
  const runs = nextCronRuns(rounds.cron, new Date(), SAMPLED_RUNS);
  return (Number(runs.at(-1)) - Number(runs[0])) / (runs.length - 1);
}

/** The wait for the next round. Rounds never overlap or pile up: one that overruns only delays the next. */
export function msUntilNextRound(rounds: RoundSchedule, sinceLastStartMs: number, now: Date): number {
  if ('everyMs' in rounds) return Math.max(0, rounds.everyMs - sinceLastStartMs);
  const [next] = nextCronRuns(rounds.cron, now, 1);
  return next ? next - Number(now) : Number.POSITIVE_INFINITY;
}

/** The time between comparisons; undefined if they are off. */
export function compareMsOf({ compare, rounds }: Settings['schedule']): number | undefined {
  return compare === 'off' ? undefined : (compare ?? Math.min(HOUR_MS, paceMsOf(rounds)));
}

/** The wait before a follow-up comparison, which is long enough for a brief disturbance to pass. */
export function followUpGapMs(compareMs: number): number {
  return Math.min(30 * SECOND_MS, compareMs / 4);
}
