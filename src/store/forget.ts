import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from './database.js';

/** Short steps with pauses between, so that a running daemon can go on storing. */
const STEP = { readings: 10_000, pauseMs: 20 };
const CONTEXTS = "SELECT id FROM contexts WHERE json ->> 'drive' = :drive";

/** Deletes a drive's readings and their summaries, and returns how many readings there were. */
export async function deleteReadingsOf(database: Database, drive: string): Promise<number> {
  const step = database.prepare(
    `DELETE FROM readings WHERE id IN (SELECT id FROM readings WHERE context_id IN (${CONTEXTS}) LIMIT ${STEP.readings})`,
  );
  let deleted = 0;
  for (let changes = STEP.readings; changes === STEP.readings; await sleep(STEP.pauseMs)) {
    changes = step.run({ drive }).changes;
    deleted += changes;
  }
  database.prepare(`DELETE FROM rollups WHERE context_id IN (${CONTEXTS})`).run({ drive });
  // With foreign keys on, SQLite would scan the whole rollups table once for each context that is deleted.
  database.pragma('foreign_keys = OFF');
  const isUnused = 'NOT EXISTS (SELECT 1 FROM readings WHERE context_id = contexts.id)';
  database.prepare(`DELETE FROM contexts WHERE id IN (${CONTEXTS}) AND ${isUnused}`).run({ drive });
  return deleted;
}
