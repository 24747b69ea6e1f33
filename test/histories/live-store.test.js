import { closeSync, copyFileSync, openSync, readdirSync, renameSync, rmSync, writeSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { expect, onTestFinished, test } from 'vitest';
import { LiveStore } from '../../dist/store/live-store.js';
import { databasePath, Store } from '../../dist/store/store.js';
import { until } from '../support/cli.js';
import { recorderOn } from '../support/history.js';
import { childrenOf } from '../support/processes.js';
import { scratch } from '../support/scratch.js';

const timesUpTo = (count) => Array.from({ length: count }, (_, time) => time);
const finding = (id, status = 'active') => ({ id, kind: 'monitor', drive: 'ssd', status, loss: 0 });

function read(dir, query) {
  const store = Store.forReading(dir);
  store.checkIntegrity();
  const result = query(store);
  store.close();
  return result;
}

const timesIn = (dir) => read(dir, (store) => store.readings.after(0, -1).map(({ reading }) => reading.time));

/** A store with 20 readings, a backup of the first 10, and an active and a resolved finding from after it. */
async function running() {
  const [dir, backup] = [`${scratch()}/state`, `${scratch()}/ssdwatch.db`];
  const { store, recorder, close } = await recorderOn(dir);
  onTestFinished(close);
  const notices = [];
  store.on('notice', (text) => notices.push(text));
  let time = 0;
  const add = (count) => {
    for (const _ of timesUpTo(count)) recorder.record({ time: time++, drive: 'ssd', mode: 'passive' });
    return store.flush();
  };
  await add(10);
  read(dir, (reader) => reader.copyTo(backup));
  store.findings.save([finding('open'), finding('over', 'resolved')], [], 1);
  store.setNote('alerts hook', { revision: 2 });
  await add(10);
  const untilStored = () => until('all to be stored', () => !store.fault && store.backlog.count === 0, 60_000);
  return { dir, path: databasePath(dir), backup, store, notices, add, close, untilStored };
}

const removeAll = ({ path }) => ['', '-wal', '-shm'].map((suffix) => rmSync(path + suffix));

test.each([
  ['deleted', removeAll],
  ['deleted without its log', ({ path }) => rmSync(path)],
  ['left without its log', ({ path }) => rmSync(`${path}-wal`)],
  ['moved aside', ({ path }) => renameSync(path, `${path}.old`)],
  ['deleted with its folder', ({ dir }) => rmSync(dir, { recursive: true })],
  ['replaced by a backup', (all) => removeAll(all) && copyFileSync(all.backup, all.path)],
  ['replaced by a backup, beside its old log', ({ backup, path }) => renameSync(backup, path)],
  ['replaced by an empty file', (all) => removeAll(all) && closeSync(openSync(all.path, 'w'))],
])('a database that is %s is noticed, and nothing is lost', async (_name, spoil) => {
  const all = await running();
  spoil(all);
  await all.add(10);
  await all.untilStored();
  expect(all.notices).toHaveLength(1);
  expect(timesIn(all.dir)).toEqual(timesUpTo(30));
  expect(read(all.dir, (store) => [store.findings.all(), store.note('alerts hook')])).toMatchObject([
    [
      { revision: 1, finding: finding('open') },
      { revision: 2, finding: finding('over', 'resolved') },
    ],
    { revision: 2 },
  ]);
});

test('a database that is moved aside is whole without its log', async () => {
  const { path, add, untilStored } = await running();
  const aside = scratch();
  renameSync(path, databasePath(aside));
  await add(1);
  await untilStored();
  expect(timesIn(aside)).toEqual(timesUpTo(20));
});

test('a database that is deleted just before a stop is saved', async () => {
  const all = await running();
  removeAll(all);
  await all.close();
  expect(timesIn(all.dir)).toEqual(timesUpTo(20));
});

test('a backup that is copied into the open file stays sound, and no id is given out twice', async () => {
  const { dir, path, backup, store, notices, add, untilStored } = await running();
  copyFileSync(backup, path);
  await add(5);
  await untilStored();
  expect(timesIn(dir)).toEqual([...timesUpTo(10), 20, 21, 22, 23, 24]);
  expect([store.lastRows().reading, notices.length]).toEqual([25, 1]);
});

test("another host's database is taken up as it is, and the old one is saved beside it", async () => {
  const { dir, path, add, untilStored } = await running();
  const [otherDir, savedDir] = [scratch(), scratch()];
  const other = Store.forWriting(otherDir);
  other.readings.add({ time: 99, drive: 'other', mode: 'passive' });
  other.findings.save([finding('theirs')], [], 1);
  other.closeAtRest();
  renameSync(databasePath(otherDir), path);
  await add(1);
  await untilStored();
  expect(timesIn(dir)).toEqual([99, 20]);
  expect(read(dir, (store) => store.findings.active().map(({ id }) => id))).toEqual(['theirs', 'open']);
  const saved = readdirSync(dir).find((name) => name.includes('.before-'));
  renameSync(`${dir}/${saved}`, databasePath(savedDir));
  expect(timesIn(savedDir)).toEqual(timesUpTo(20));
});

test('a damaged database that is moved aside is followed by a new one', async () => {
  const first = await running();
  await first.add(3000);
  await first.close();
  const { store, recorder, close } = await recorderOn(first.dir);
  onTestFinished(close);
  const fd = openSync(first.path, 'r+');
  writeSync(fd, Buffer.alloc(40_960, 0x5a), 0, 40_960, 81_920);
  closeSync(fd);
  // So that the writer drops the pages that it has cached.
  new Sqlite(first.path).exec("INSERT INTO notes VALUES ('other', '1')").close();
  renameSync(first.path, `${first.path}.damaged`);
  recorder.record({ time: 5000, drive: 'ssd', mode: 'passive' });
  await until('the reading', () => store.backlog.count === 0, 60_000);
  expect(timesIn(first.dir)).toEqual([5000]);
  expect(store.findings.active()).toMatchObject([{ id: 'open' }]);
});

test('a file that is no database is left alone, and the old one returns when it is gone', async () => {
  const all = await running();
  renameSync(all.path, `${all.path}.old`);
  copyFileSync(import.meta.filename, all.path);
  await all.add(1);
  await until('the refusal', () => all.store.fault.includes('not an SQLite database'), 60_000);
  rmSync(all.path);
  await all.untilStored();
  expect(timesIn(all.dir)).toEqual(timesUpTo(21));
});

test('a lock file that is deleted is taken again', async () => {
  const { dir, store } = await running();
  rmSync(`${dir}/daemon.lock`);
  await store.flush();
  const second = new LiveStore(dir);
  onTestFinished(() => second.close());
  await expect(second.open(new AbortController().signal)).rejects.toThrow('already running');
});

test('a writer that is killed is replaced, and a batch that it had stored is not stored twice', async () => {
  const { dir, store, notices, add, untilStored } = await running();
  const writer = childrenOf(process.pid).at(-1);
  // As if the writer had died between its commit and its answer.
  process.kill(writer, 'SIGKILL');
  const other = Store.forWriting(dir);
  for (const time of [20, 21]) other.readings.add({ time, drive: 'ssd', mode: 'passive' });
  other.close();
  await add(5);
  expect(store.fault).toBeDefined();
  await untilStored();
  expect([timesIn(dir), notices]).toEqual([timesUpTo(25), []]);
});

test('compacting is no fault, and the readings of that time are stored afterwards', async () => {
  const { dir, path, store, add, untilStored } = await running();
  const faults = [];
  store.on('fault', () => faults.push(store.fault));
  // The lock makes it last, as the size of a real database does.
  const holder = new Sqlite(path).exec('BEGIN IMMEDIATE');
  const compacted = store.compact(new AbortController().signal);
  await add(5);
  expect(store.backlog.count).toBe(5);
  holder.exec('COMMIT').close();
  await compacted;
  await untilStored();
  expect([timesIn(dir), faults]).toEqual([timesUpTo(25), []]);
});

test('news that was under way does not bring back the findings of a drive that is forgotten', async () => {
  const { dir, store } = await running();
  const command = Store.forWriting(dir);
  const forgotten = command.forget('ssd');
  store.findings.save([{ ...finding('open'), loss: 0.5 }], [], 2);
  await forgotten;
  await store.flush();
  expect([store.findings.all(), command.findings.all()]).toEqual([[], []]);
  command.close();
});
