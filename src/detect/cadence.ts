import { DAY_MS } from '../model/units.js';

/** A moment in a drive's history: the time, and how many comparisons and rounds there have been. */
export interface Tick {
  timeMs: number;
  count: number;
}

/** How regularly something is read. `hasStopped` uses it to tell when the readings have stopped coming. */
export interface Cadence {
  last: Tick;
  reads: number;
  /** A decaying maximum of the gaps between readings, so roughly the longest recent gap. */
  usualGap: Tick;
}

/** The decay of `usualGap` per reading. One long gap, such as an outage, is forgotten within a few dozen readings. */
const GAP_MEMORY = 0.9;
/**
 * Readings have stopped after this many usual gaps, and more than `count` comparisons and rounds. `count` exceeds the
 * number of follow-up readings that can come between two scheduled ones.
 */
const STOPPED_AFTER = { usualGaps: 3, count: 16 };

/**
 * Until there are `reads` readings, the usual gap is taken to be at least `gapMs`. The first readings may all be one
 * burst of follow-ups, which says nothing about the schedule.
 */
const UNTIL_KNOWN = { reads: 8, gapMs: DAY_MS };

export function newCadence(now: Tick): Cadence {
  return { last: now, reads: 0, usualGap: { timeMs: 0, count: 0 } };
}

export function noteRead(cadence: Cadence, now: Tick): void {
  const { last, usualGap } = cadence;
  usualGap.timeMs = Math.max(now.timeMs - last.timeMs, GAP_MEMORY * usualGap.timeMs);
  usualGap.count = Math.max(now.count - last.count, GAP_MEMORY * usualGap.count);
  cadence.last = now;
  cadence.reads++;
}

/**
 * Whether the readings have stopped. Both time and other readings of the drive must have passed, so neither an outage
 * of the monitor nor a burst of follow-up readings is enough alone.
 */
export function hasStopped({ last, reads, usualGap }: Cadence, now: Tick): boolean {
  const { usualGaps, count } = STOPPED_AFTER;
  const gapMs = Math.max(usualGap.timeMs, reads < UNTIL_KNOWN.reads ? UNTIL_KNOWN.gapMs : 0);
  return (
    now.timeMs - last.timeMs > usualGaps * gapMs && now.count - last.count > Math.max(count, usualGaps * usualGap.count)
  );
}
