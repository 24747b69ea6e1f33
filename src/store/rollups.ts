import { DAY_MS, formatTime, HOUR_MS } from '../model/units.js';
import type { Database } from './database.js';

const RAW_RETENTION_MS = 30 * DAY_MS;
/** The latest readings stay whatever their times say, so that a clock which jumps ahead costs no detail. */
const ALWAYS_KEPT_READINGS = 100_000;
/** One step is short enough not to delay a pulse. */
const STEP_READINGS = 5000;

const ROLLED = `id > :from AND id <= :to AND error IS NULL
  AND (SELECT json ->> 'mode' FROM contexts WHERE contexts.id = context_id) IN ('pulse', 'passive')`;

/** Hourly summaries of old pulses and passive readings. Rounds, and reads that failed, are kept for good. */
export class RollupTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Rolls up some of the old readings after `fromId` and up to `limitId`. Returns the id that it got to. */
  step(fromId: number, limitId: number, lastId: number, nowMs: number): number {
    const database = this.#database;
    const endId = Math.min(fromId + STEP_READINGS, limitId, lastId - ALWAYS_KEPT_READINGS);
    // A time in the future is a wrong one, and must not hold up all that comes after it.
    const firstYoungId = database
      .prepare<number[], number | null>(
        'SELECT min(id) FROM readings WHERE id > ? AND id <= ? AND time BETWEEN ? AND ?',
      )
      .pluck()
      .get(fromId, endId, nowMs - RAW_RETENTION_MS, nowMs + RAW_RETENTION_MS);
    const range = { from: fromId, to: firstYoungId ? firstYoungId - 1 : endId };
    if (range.to <= fromId) return fromId;
    const summarize = database.prepare(`
      INSERT INTO rollups
      SELECT context_id, time - time % ${HOUR_MS} AS hour, count(*), total(throughput_mb_per_s), min(throughput_mb_per_s),
        count(latency_mean_us), total(latency_mean_us), coalesce(max(latency_p99_us), 0), max(temperature_c)
      FROM readings WHERE ${ROLLED} GROUP BY context_id, hour
      ON CONFLICT DO UPDATE SET
        readings = readings + excluded.readings,
        throughput_sum = throughput_sum + excluded.throughput_sum,
        throughput_min = min(throughput_min, excluded.throughput_min),
        latencies = latencies + excluded.latencies,
        latency_sum = latency_sum + excluded.latency_sum,
        latency_p99_max = max(latency_p99_max, excluded.latency_p99_max),
        temperature_max = coalesce(max(temperature_max, excluded.temperature_max), temperature_max, excluded.temperature_max)`);
    database.transaction(() => {
      summarize.run(range);
      database.prepare(`DELETE FROM readings WHERE ${ROLLED}`).run(range);
    })();
    return range.to;
  }

  /** As `export --json` publishes them. */
  *all(): Generator<object> {
    const rows = this.#database.prepare<[], { hour: number }>(`
      SELECT hour, json ->> 'host' AS host, json ->> 'drive' AS drive, json ->> 'mode' AS mode, readings,
        round(throughput_sum / readings, 3) AS throughput_mean_mb_per_s, throughput_min AS throughput_min_mb_per_s,
        round(latency_sum / latencies, 1) AS latency_mean_us, nullif(latency_p99_max, 0) AS latency_p99_max_us,
        temperature_max AS temperature_max_c
      FROM rollups JOIN contexts ON contexts.id = context_id ORDER BY hour`);
    for (const { hour, ...rest } of rows.iterate()) yield { time: formatTime(hour), ...rest };
  }
}
