import type { Statement } from 'better-sqlite3';
import { ADDED_IN_VERSION, NUMBER_COLUMNS, type Reading } from '../model/reading.js';
import { thinned } from '../stats/curves.js';
import { type Database, versionOf } from './database.js';
import { conditionsOf, type ReadingFilter, withPeriod } from './filter.js';

export interface StoredReading {
  id: number;
  reading: Reading;
}

const CONTEXT_COLUMNS = [
  'host',
  'drive',
  'model',
  'file',
  'mode',
  'written_at',
  'reader',
  'source',
  'readahead_kib',
  'scheduler',
  'kernel',
  'firmware',
  'role',
  'link',
];
const PLAIN_COLUMNS = [
  'time',
  ...NUMBER_COLUMNS.filter((name) => !CONTEXT_COLUMNS.includes(name)),
  'flags',
  'error',
  'round',
] as const;
const JSON_COLUMNS = ['latency_histogram', 'region_latencies_us', 'extent_start_histogram', 'survey_samples'] as const;
const COLUMNS = [...PLAIN_COLUMNS, ...JSON_COLUMNS];
const PAGE_READINGS = 2000;
const STREAMED_READINGS = 250;

/** A reading as it would come back from the table: without unknown keys, nulls or NaNs. */
export function asStored(reading: Reading): Reading {
  const stored: Record<string, unknown> = {};
  for (const name of [...CONTEXT_COLUMNS, ...COLUMNS]) {
    const value = reading[name as keyof Reading];
    if (value === undefined || value === null || Number.isNaN(value)) continue;
    stored[name] = typeof value === 'object' ? JSON.parse(JSON.stringify(value)) : value;
  }
  return stored as unknown as Reading;
}

export class ReadingTable {
  readonly #database: Database;
  readonly #selected: string;
  readonly #select: Statement<[number, number], unknown[]>;
  readonly #selectContext: Statement<[number], string>;
  #insert: ((reading: Reading) => void) | undefined;

  constructor(database: Database) {
    this.#database = database;
    // A read-only connection never migrates, so the database may lack the columns of later format versions.
    const isMissing = (name: string): boolean => versionOf(database) < (ADDED_IN_VERSION[name] ?? 0);
    this.#selected = `${COLUMNS.map((name) => (isMissing(name) ? 'NULL' : name))}, context_id, id`;
    this.#select = database
      .prepare<[number, number], unknown[]>(`SELECT ${this.#selected} FROM readings WHERE id > ? ORDER BY id LIMIT ?`)
      .raw();
    this.#selectContext = database.prepare<[number], string>('SELECT json FROM contexts WHERE id = ?').pluck();
  }

  add(reading: Reading): void {
    this.#insert ??= this.#prepareInsert();
    this.#insert(reading);
  }

  /** Up to `limit` readings that were stored after the one with this id. */
  after(id: number, limit = PAGE_READINGS): StoredReading[] {
    return this.#decode(this.#select.all(id, limit));
  }

  /** Those that match, in the order in which they were stored. */
  matching(filter: ReadingFilter, afterId = 0, limit = -1): StoredReading[] {
    return this.#withIds(this.#ids(filter, afterId, limit));
  }

  /** At most `limit` of those that match, evenly spread. */
  sample(filter: ReadingFilter, limit: number): Reading[] {
    return this.#withIds(thinned(this.#ids(filter, 0, -1), limit)).map(({ reading }) => reading);
  }

  /** The last `limit` of those that match. */
  latest(filter: ReadingFilter, limit: number): Reading[] {
    return this.#withIds(this.#ids(filter, 0, -1).slice(-limit)).map(({ reading }) => reading);
  }

  /**
   * Yields all matching readings. They are loaded in small batches, so that V8 can collect them while they are young.
   */
  *each(filter: ReadingFilter): Generator<Reading> {
    const ids = this.#ids(filter, 0, -1);
    for (let at = 0; at < ids.length; at += STREAMED_READINGS) {
      for (const { reading } of this.#withIds(ids.slice(at, at + STREAMED_READINGS))) yield reading;
    }
  }

  #ids(filter: ReadingFilter, afterId: number, limit: number, isSweep = false): number[] {
    // An unfiltered query or a sweep is fastest as a scan of the table, and any other query through the index.
    const isNarrowed = !isSweep && Object.values(filter).some((value) => value !== undefined);
    const sql = `SELECT id FROM readings ${isNarrowed ? 'INDEXED BY readings_by_context' : 'NOT INDEXED'}
      WHERE context_id IN (SELECT id FROM contexts WHERE ${conditionsOf(filter)})
        AND time BETWEEN :fromMs AND :toMs AND id > :afterId
      ORDER BY id LIMIT :limit`;
    return this.#database
      .prepare<object, number>(sql)
      .pluck()
      .all({ ...withPeriod(filter), afterId, limit });
  }

  #withIds(ids: readonly number[]): StoredReading[] {
    const sql = `SELECT ${this.#selected} FROM readings WHERE id IN (SELECT value FROM json_each(?)) ORDER BY id`;
    return this.#decode(this.#database.prepare<[string], unknown[]>(sql).raw().all(JSON.stringify(ids)));
  }

  #decode(rows: unknown[][]): StoredReading[] {
    const contexts = new Map<number, Record<string, unknown>>();
    return rows.map((row) => {
      const contextId = row[COLUMNS.length] as number;
      if (!contexts.has(contextId)) contexts.set(contextId, JSON.parse(this.#selectContext.get(contextId) ?? '{}'));
      // Adding keys to a spread copy is several times slower in V8.
      const reading: Record<string, unknown> = Object.assign({}, contexts.get(contextId));
      for (let index = 0; index < COLUMNS.length; index++) {
        const [name, value] = [COLUMNS[index] as string, row[index]];
        if (value !== null) reading[name] = index < PLAIN_COLUMNS.length ? value : JSON.parse(value as string);
      }
      return { id: row[COLUMNS.length + 1] as number, reading: reading as unknown as Reading };
    });
  }

  /** In pages, each its own query, so that a slow consumer never holds the database. */
  *pagesAfter(id: number): Generator<StoredReading[]> {
    for (let page = this.after(id); page.length > 0; page = this.after(page.at(-1)?.id ?? 0)) yield page;
  }

  /** Like `pagesAfter`, but yields only the matching readings, in one sweep of the table. */
  *pagesMatching(filter: ReadingFilter): Generator<StoredReading[]> {
    const idsAfter = (id = 0): number[] => this.#ids(filter, id, PAGE_READINGS, true);
    for (let ids = idsAfter(); ids.length > 0; ids = idsAfter(ids.at(-1))) yield this.#withIds(ids);
  }

  /**
   * Finds the unbroken run of readings after `id` that are older than `afterMs`, with at most `count` readings and none
   * past `limitId`. Returns the id of its last reading, and its length.
   */
  oldAfter(
    id: number,
    { limitId, count, nowMs, afterMs }: Record<'limitId' | 'count' | 'nowMs' | 'afterMs', number>,
  ): { to: number; count: number } {
    const sql = 'SELECT id, time FROM readings WHERE id > ? AND id <= ? ORDER BY id LIMIT ?';
    const rows = this.#database.prepare<number[], { id: number; time: number }>(sql).all(id, limitId, count);
    // A time far in the future is wrong and counts as old, so that it does not block the readings after it.
    const young = rows.findIndex(({ time }) => Math.abs(nowMs - time) <= afterMs);
    const old = young < 0 ? rows : rows.slice(0, young);
    return { to: old.at(-1)?.id ?? id, count: old.length };
  }

  /** The last reading id that was assigned, even if that reading has been deleted. */
  lastId(): number {
    const sql = "SELECT seq FROM sqlite_sequence WHERE name = 'readings'";
    return this.#database.prepare<[], number>(sql).pluck().get() ?? 0;
  }

  /** Makes sure that new readings get ids above `id`. */
  skipTo(id: number): void {
    if (id <= this.lastId()) return;
    this.#database.exec("DELETE FROM sqlite_sequence WHERE name = 'readings'");
    this.#database.prepare("INSERT INTO sqlite_sequence VALUES ('readings', ?)").run(BigInt(id));
  }

  #prepareInsert(): (reading: Reading) => void {
    const database = this.#database;
    const findContext = database.prepare<[string], number>('SELECT id FROM contexts WHERE json = ?').pluck();
    const addContext = database.prepare<[string]>('INSERT INTO contexts (json) VALUES (?)');
    const addRow = database.prepare(
      `INSERT INTO readings (${COLUMNS}, context_id) VALUES (${COLUMNS.map(() => '?')}, ?)`,
    );
    return database.transaction((reading: Reading) => {
      const context = JSON.stringify(reading, CONTEXT_COLUMNS);
      addRow.run(
        ...PLAIN_COLUMNS.map((name) => reading[name] ?? null),
        ...JSON_COLUMNS.map((name) => JSON.stringify(reading[name]) ?? null),
        findContext.get(context) ?? addContext.run(context).lastInsertRowid,
      );
    });
  }
}
