import { DAY_MS } from '../model/units.js';

/** A moment in a drive's history: the time, and how many comparisons and rounds there have been. */
export interface Tick {
  timeMs: number;
  count: number;
}

/** How regularly something is read, so that it can be told when that has stopped. */
export interface Cadence {
  last: Tick;
  reads: number;
  /** About the longest of the latest gaps. */
  usualGap: Tick;
}

/** A gap that was long once, as in an outage, is forgotten within some dozens of readings. */
const GAP_MEMORY = 0.9;
/** The count is more than all the follow-ups that can come between two scheduled readings. */
const STOPPED_AFTER = { usualGaps: 3, count: 16 };

/** The first readings may all be one burst of follow-ups, which says nothing of the schedule. */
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

/** It takes both time and other readings, so neither an outage of the monitor nor a burst of follow-ups is enough. */
export function hasStopped({ last, reads, usualGap }: Cadence, now: Tick): boolean {
  const { usualGaps, count } = STOPPED_AFTER;
  const gapMs = Math.max(usualGap.timeMs, reads < UNTIL_KNOWN.reads ? UNTIL_KNOWN.gapMs : 0);
  return (
    now.timeMs - last.timeMs > usualGaps * gapMs && now.count - last.count > Math.max(count, usualGaps * usualGap.count)
  );
}
