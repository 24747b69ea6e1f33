import { DAY_MS } from '../model/units.js';
import type { Note } from './note.js';
import { noteNamed } from './note.js';
import type { Cursor, Store } from './store.js';

export interface RetentionRules {
  /** The name of the note that holds InfluxDB's cursor, if InfluxDB is configured. */
  cursorNote?: string;
  thinAfterMs?: number;
}

const ROLL_UP_AFTER_MS = 30 * DAY_MS;
/** The latest readings stay whatever their times say, so that a clock which jumps ahead costs no detail. */
const ALWAYS_KEPT_READINGS = 100_000;
/** One step is short enough not to keep new readings waiting. */
const STEP = { readings: 5000, worthHurrying: 1000 };
export const RETENTION_NOTES = { rollUp: noteNamed<number>('rolled up to'), thin: noteNamed<number>('thinned to') };

/**
 * Applies each retention rule to one batch of old readings, leaving any that have yet to be sent to InfluxDB. Returns
 * true if more may be due.
 */
export function retentionStep(store: Store, { cursorNote, thinAfterMs }: RetentionRules, nowMs: number): boolean {
  const sentId =
    cursorNote === undefined ? Number.POSITIVE_INFINITY : (store.note(noteNamed<Cursor>(cursorNote))?.reading ?? 0);
  const limitId = Math.min(store.readings.lastId() - ALWAYS_KEPT_READINGS, sentId);
  const step = (note: Note<number>, afterMs: number, apply: (range: { from: number; to: number }) => void): boolean => {
    const from = store.note(note) ?? 0;
    const { to, count } = store.readings.oldAfter(from, { limitId, count: STEP.readings, nowMs, afterMs });
    if (count === 0) return false;
    store.transaction(() => {
      apply({ from, to });
      store.setNote(note, to);
    });
    return count >= STEP.worthHurrying;
  };
  return [
    step(RETENTION_NOTES.rollUp, ROLL_UP_AFTER_MS, (range) => store.rollups.rollUp(range)),
    thinAfterMs !== undefined && step(RETENTION_NOTES.thin, thinAfterMs, (range) => store.thin(range)),
  ].includes(true);
}
