import { formatTime, HOUR_MS } from '../model/units.js';
import type { Database } from './database.js';
import { conditionsOf, type ReadingFilter, withPeriod } from './filter.js';

const ROLLED = `id > :from AND id <= :to AND error IS NULL
  AND (SELECT json ->> 'mode' FROM contexts WHERE contexts.id = context_id) IN ('pulse', 'passive')`;

/** Hourly summaries of old pulses and passive readings. Reads that failed are kept for good. */
export class RollupTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Replaces the pulses and passive readings in a range of ids with hourly summaries. Call it in a transaction. */
  rollUp(range: { from: number; to: number }): void {
    const database = this.#database;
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
    summarize.run(range);
    database.prepare(`DELETE FROM readings WHERE ${ROLLED}`).run(range);
  }

  /** Yields the matching summaries in the form that `export --json` prints. */
  *matching(filter: ReadingFilter): Generator<object> {
    const rows = this.#database.prepare<object, { hour: number }>(`
      SELECT hour, json ->> 'host' AS host, json ->> 'drive' AS drive, json ->> 'mode' AS mode, readings,
        round(throughput_sum / readings, 3) AS throughput_mean_mb_per_s, throughput_min AS throughput_min_mb_per_s,
        round(latency_sum / latencies, 1) AS latency_mean_us, nullif(latency_p99_max, 0) AS latency_p99_max_us,
        temperature_max AS temperature_max_c
      FROM rollups JOIN contexts ON contexts.id = context_id
      WHERE ${conditionsOf(filter)} AND hour BETWEEN :fromMs AND :toMs ORDER BY hour`);
    for (const { hour, ...rest } of rows.iterate(withPeriod(filter))) yield { time: formatTime(hour), ...rest };
  }
}
