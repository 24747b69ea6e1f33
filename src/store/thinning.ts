import { DAY_MS } from '../model/units.js';
import type { Database } from './database.js';

const EVIDENCE_MS = DAY_MS;
const KEPT_EVERY_MS = { paired: DAY_MS, round: 7 * DAY_MS };

/**
 * Deletes the readings of rounds, comparisons and survey slices in a range of ids. It keeps each file's first
 * comparison or slice of each day, its first round of each week, all failed reads, and all of a drive's readings within
 * a day of the onset, detection or resolution of one of its findings.
 */
export function thin(database: Database, range: { from: number; to: number }): void {
  const periodMs = `iif(json ->> 'mode' IN ('paired', 'survey'), ${KEPT_EVERY_MS.paired}, ${KEPT_EVERY_MS.round})`;
  const sql = `
    WITH moments AS MATERIALIZED (
      SELECT DISTINCT findings.json ->> 'drive' AS drive, 1000 * unixepoch(findings.json ->> key.value) AS time
      FROM findings, json_each('["onset", "detected_at", "resolved_at"]') AS key
      WHERE findings.json ->> 'kind' != 'monitor'
    )
    DELETE FROM readings WHERE id IN (
      SELECT old.id FROM readings AS old NOT INDEXED CROSS JOIN contexts ON contexts.id = old.context_id
      WHERE old.id > :from AND old.id <= :to AND error IS NULL AND json ->> 'mode' IN ('paired', 'survey', 'buffered', 'direct')
        AND EXISTS (
          SELECT 1 FROM readings AS earlier INDEXED BY readings_by_context
          WHERE earlier.context_id = old.context_id AND earlier.throughput_mb_per_s IS NOT NULL
            AND earlier.time >= old.time - old.time % ${periodMs} AND earlier.time < old.time
            AND coalesce(earlier.flags, '') NOT LIKE '%cached%' AND coalesce(earlier.flags, '') NOT LIKE '%dropped%'
        )
        AND NOT EXISTS (
          SELECT 1 FROM moments WHERE moments.drive = json ->> 'drive' AND abs(moments.time - old.time) <= ${EVIDENCE_MS}
        )
    )`;
  database.prepare(sql).run(range);
}
