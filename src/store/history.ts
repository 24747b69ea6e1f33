import type { Mode } from '../model/reading.js';
import { HOUR_MS } from '../model/units.js';
import { type Database, versionOf } from './database.js';
import { conditionsOf, type ReadingFilter, withPeriod } from './filter.js';

/** A summary of the usable readings of one file and mode in one period. */
export interface Bucket {
  file: string | null;
  mode: Mode;
  time: number;
  meanMbPerS: number;
  minMbPerS: number;
  /** Null where the readings have been rolled up. */
  meanP99Us: number | null;
  maxP99Us: number | null;
  maxTemperatureC: number | null;
  /** The mean latency ratio to young data. Only comparisons have one. */
  meanRatio: number | null;
}

export interface RatioAtAge {
  bin: number;
  ageMs: number;
  ratio: number;
}

export interface DriveId {
  host: string | null;
  drive: string | null;
}

export interface Period {
  fromMs: number;
  toMs: number;
}

/** The first reading with a new firmware, kernel or link. */
export interface SetupChange {
  what: 'firmware' | 'kernel' | 'link';
  from: string;
  to: string;
  timeMs: number;
}

const BUCKETS = 400;
/**
 * The most changes of each kind that are returned. A link that keeps changing would otherwise cover a chart in marks.
 */
const MOST_CHANGES = 20;
/** For each bin of age: enough files and comparisons for a steady median, and few enough that it is up to date. */
const PER_AGE = { files: 12, comparisons: 5 };

/** Summaries of the stored history for charts. All but the ratios of comparisons come from an index alone. */
export class History {
  readonly #database: Database;
  readonly #ratio: string;

  constructor(database: Database) {
    this.#database = database;
    // A read-only connection never migrates, so the database may be at format version 1, which has no `latency_ratio`.
    this.#ratio = versionOf(database) < 2 ? 'NULL' : 'latency_ratio';
  }

  driveIds(): DriveId[] {
    const sql = "SELECT DISTINCT json ->> 'host' AS host, json ->> 'drive' AS drive FROM contexts ORDER BY 1, 2";
    return this.#database.prepare<[], DriveId>(sql).all();
  }

  /** Each drive once, with the latest name of its host. */
  drives(): DriveId[] {
    const sql = `SELECT json ->> 'host' AS host, json ->> 'drive' AS drive FROM contexts
      WHERE id IN (SELECT max(id) FROM contexts GROUP BY json ->> 'drive') ORDER BY 1, 2`;
    return this.#database.prepare<[], DriveId>(sql).all();
  }

  /** From the first reading to the last; undefined if there is none. */
  period(filter: ReadingFilter): Period | undefined {
    const edge = (of: string): string =>
      `${of}((SELECT ${of}(time) FROM readings WHERE context_id = contexts.id AND time BETWEEN :fromMs AND :toMs))`;
    const sql = `SELECT ${edge('min')} AS fromMs, ${edge('max')} AS toMs FROM contexts WHERE ${conditionsOf(filter)}`;
    const period = this.#database.prepare<ReadingFilter, Period>(sql).get(withPeriod(filter));
    return period?.fromMs === null ? undefined : period;
  }

  /**
   * The changes of firmware, kernel and link, in time order. Passive readings are left out, since they name the
   * firmware that the drive had when the daemon started.
   */
  changes(filter: ReadingFilter): SetupChange[] {
    const changesOf = (what: SetupChange['what']): SetupChange[] => {
      const nextOther = this.#database.prepare<object, { timeMs: number | null; value: string }>(`
        SELECT min((SELECT min(time) FROM readings WHERE context_id = contexts.id AND time BETWEEN :fromMs AND :toMs)) AS timeMs,
          json ->> '${what}' AS value
        FROM contexts WHERE ${conditionsOf(filter)} AND json ->> 'mode' != 'passive' AND json ->> '${what}' != :value`);
      const changes: SetupChange[] = [];
      for (
        let last = nextOther.get({ ...withPeriod(filter), value: '' });
        typeof last?.timeMs === 'number' && changes.length < MOST_CHANGES;
      ) {
        const next = nextOther.get({ ...withPeriod(filter), fromMs: last.timeMs + 1, value: last.value });
        if (typeof next?.timeMs === 'number')
          changes.push({ what, from: last.value, to: next.value, timeMs: next.timeMs });
        last = next;
      }
      return changes;
    };
    return (['firmware', 'kernel', 'link'] as const).flatMap(changesOf).sort((a, b) => a.timeMs - b.timeMs);
  }

  /** A few hundred buckets for each file and mode, in time order, with the hourly summaries of what was rolled up. */
  timeline(filter: ReadingFilter & Period): Bucket[] {
    const widthMs = Math.max(1, Math.ceil((filter.toMs - filter.fromMs) / BUCKETS));
    const within = (condition: string): string =>
      `context_id IN (SELECT id FROM contexts WHERE ${conditionsOf(filter)} AND ${condition})`;
    const raw = (condition: string, ratio: string): string => `
      SELECT context_id, time / ${widthMs} AS bucket, total(time) AS times, count(*) AS readings,
        total(throughput_mb_per_s) AS total, min(throughput_mb_per_s) AS low, max(latency_p99_us) AS p99,
        avg(nullif(latency_p99_us, 0)) AS usual_p99, max(temperature_c) AS heat, avg(${ratio}) AS ratio
      FROM readings INDEXED BY readings_by_context
      WHERE ${within(condition)} AND time BETWEEN :fromMs AND :toMs AND throughput_mb_per_s IS NOT NULL
        AND (flags IS NULL OR (flags NOT LIKE '%cached%' AND flags NOT LIKE '%events-dropped%'))
      GROUP BY context_id, bucket`;
    const sql = `
      SELECT json ->> 'file' AS file, json ->> 'mode' AS mode, sum(times) / sum(readings) AS time,
        sum(total) / sum(readings) AS meanMbPerS, min(low) AS minMbPerS, nullif(max(p99), 0) AS maxP99Us,
        avg(usual_p99) AS meanP99Us, max(heat) AS maxTemperatureC, avg(ratio) AS meanRatio
      FROM (
        ${raw("json ->> 'mode' != 'paired'", 'NULL')}
        UNION ALL ${raw("json ->> 'mode' = 'paired'", this.#ratio)}
        UNION ALL
        SELECT context_id, hour / ${widthMs}, total((hour + ${HOUR_MS / 2}) * readings), sum(readings),
          total(throughput_sum), min(throughput_min), max(latency_p99_max), NULL, max(temperature_max), NULL
        FROM rollups WHERE +${within('true')} AND hour BETWEEN :fromMs AND :toMs GROUP BY 1, 2
      ) JOIN contexts ON contexts.id = context_id
      GROUP BY file, mode, bucket ORDER BY time`;
    return this.#database.prepare<ReadingFilter, Bucket>(sql).all(filter);
  }

  /** For each age bin between two of `edgesMs`, the latency ratios of the files that were most recently of that age. */
  ratiosByAge(filter: ReadingFilter & { fromMs: number }, edgesMs: readonly number[]): RatioAtAge[] {
    const edge = (of: string): string =>
      `(SELECT ${of}(time) FROM readings WHERE context_id = contexts.id AND time BETWEEN :fromMs AND :toMs)`;
    const sql = `
      WITH bins AS MATERIALIZED (
        SELECT key AS bin, value AS young, lead(value) OVER (ORDER BY key) AS old FROM json_each(:edges)
      ), files AS MATERIALIZED (
        SELECT id, json ->> 'written_at' AS written, ${edge('min')} AS first, ${edge('max')} AS last
        FROM contexts WHERE ${conditionsOf(filter)} AND json ->> 'mode' = 'paired'
      ), visits AS MATERIALIZED (
        SELECT id AS context, bin, written, max(first, written + young) AS since, min(written + old, last + 1) AS until,
          row_number() OVER (PARTITION BY bin ORDER BY min(last, written + old) DESC) AS recency
        FROM bins JOIN files ON first < written + old AND last >= written + young
      )
      SELECT bin, time - written AS ageMs, ${this.#ratio} AS ratio
      FROM visits CROSS JOIN readings ON readings.id IN (
        SELECT id FROM readings WHERE context_id = context AND time >= since AND time < until
        ORDER BY time DESC LIMIT ${PER_AGE.comparisons}
      )
      WHERE recency <= ${PER_AGE.files} AND ratio > 0`;
    return this.#database
      .prepare<object, RatioAtAge>(sql)
      .all({ ...withPeriod(filter), edges: JSON.stringify(edgesMs) });
  }
}
