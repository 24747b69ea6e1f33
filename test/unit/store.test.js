import { readdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { expect, test } from 'vitest';
import { NUMBER_COLUMNS, TEXT_COLUMNS } from '../../dist/model/reading.js';
import { openForWriting, versionOf } from '../../dist/store/database.js';
import { MIGRATIONS } from '../../dist/store/schema.js';
import { databasePath, Store } from '../../dist/store/store.js';
import { scratch } from '../support/scratch.js';

const FULL = {
  time: 1767571200123,
  mode: 'direct',
  written_at: 1767000000001,
  latency_histogram: { firstBucket: 70, counts: [1, 0, 5] },
  region_latencies_us: [4, 5],
  ...Object.fromEntries(NUMBER_COLUMNS.map((name, index) => [name, index + 0.5])),
  ...Object.fromEntries(TEXT_COLUMNS.map((name) => [name, `'"\n${name}é`])),
};

function storeWith(count) {
  const dir = scratch();
  const store = Store.forWriting(dir);
  store.transaction(() => {
    for (let index = 0; index < count; index++) store.readings.add({ ...FULL, time: index });
  });
  store.close();
  return dir;
}

test('a reading comes back whole, to a reader beside the writer', () => {
  const dir = scratch();
  const store = Store.forWriting(dir);
  const sparse = { time: 5, mode: 'passive', throughput_mb_per_s: 0 };
  store.readings.add(FULL);
  store.readings.add(sparse);
  expect(Store.forReading(dir).readings.after(0)).toEqual([
    { id: 1, reading: FULL },
    { id: 2, reading: sparse },
  ]);
});

test('a migration keeps the readings, and one that fails changes nothing', () => {
  const path = databasePath(storeWith(3));
  const added = 'ALTER TABLE readings ADD COLUMN extra';
  expect(() => openForWriting(path, [...MIGRATIONS, added, 'not SQL'])).toThrow();
  const database = openForWriting(path, [...MIGRATIONS, added]);
  expect(versionOf(database)).toBe(MIGRATIONS.length + 1);
  expect(database.prepare('SELECT count(*) FROM readings WHERE extra IS NULL').pluck().get()).toBe(3);
});

const sql = (text) => (path) => new Sqlite(path).exec(text).close();

test.each([
  ['newer ssdwatch', sql('PRAGMA user_version = 99')],
  ["another program's", sql('PRAGMA application_id = 0')],
  ['damaged', (path) => writeFileSync(path, 'my notes')],
  ['damaged', (path) => truncateSync(path, 100_000)],
  ['damaged', (path) => writeFileSync(path, readFileSync(path).fill(0x5a, 81920, 90112))],
])('a database is refused, untouched, with the words "%s"', (words, spoil) => {
  const dir = storeWith(2000);
  spoil(databasePath(dir));
  const before = readFileSync(databasePath(dir));
  expect(() => Store.forWriting(dir)).toThrow(words);
  expect(() => Store.forReading(dir)).toThrow(words);
  expect(readFileSync(databasePath(dir)).equals(before)).toBe(true);
});

test('reading creates nothing', () => {
  const dir = scratch();
  expect(Store.forReading(dir)).toBeUndefined();
  expect(readdirSync(dir)).toEqual([]);
});
