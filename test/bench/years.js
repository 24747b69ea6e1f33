// A simulated host of 24 drives after five years: the real daemon's start, answers and memory, and what thinning saves.
// It needs root, and about 8 GB in /var/tmp.
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import Sqlite from 'better-sqlite3';
import { stringify } from 'smol-toml';
import { Detectors } from '../../dist/detect/detectors.js';
import { retentionStep } from '../../dist/store/retention.js';
import { databasePath, Store } from '../../dist/store/store.js';
import { startLab } from '../lab/lab.js';
import { DAY } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { freePort, MAIN, ssdwatch, start, until } from '../support/cli.js';
import { benchmark, daemonMib } from './measure.js';
import { readingsAt } from './sample-readings.js';

const [DRIVES, DAYS, TICKS_PER_DAY] = [24, 5 * 365, DAY / 20_000];
const START_MS = Date.now() - DAYS * DAY;

/** Day by day under the rule, with no compacting. Pulses that would be rolled up anyway are stored once an hour. */
function storeOneDrive(stateDir, thin_after) {
  mkdirSync(stateDir);
  const [store, random, detectors, megabytes] = [Store.forWriting(stateDir), randomFrom(1), new Detectors(), []];
  for (let day = 0; day < DAYS; day++) {
    store.transaction(() => {
      for (let tick = day * TICKS_PER_DAY; tick < (day + 1) * TICKS_PER_DAY; tick += day < DAYS - 30 ? 180 : 3) {
        for (const reading of readingsAt(tick, START_MS, { host: 'bench', drive: 'ssd-0', model: 'SSD' }, random)) {
          store.readings.add(reading);
          if (day >= DAYS - 10) detectors.observe(reading);
        }
      }
    });
    while (
      retentionStep(store, { thinAfterMs: thin_after === 'never' ? undefined : thin_after }, START_MS + (day + 1) * DAY)
    );
    if ([DAYS - 31 - 365, DAYS - 31].includes(day)) megabytes.push(store.space().totalBytes / 1e6);
  }
  const { drives } = detectors.state;
  const [first] = drives.values();
  for (let copy = 1; copy < DRIVES; copy++)
    drives.set(`bench\0ssd-${copy}`, { ...structuredClone(first), drive: `ssd-${copy}` });
  store.setCheckpoint({ readingId: DRIVES * (store.readings.lastId() + 1) - 1, state: detectors.state });
  store.closeAtRest();
  return Math.round(megabytes[1] - megabytes[0]);
}

/** Copies the drive, with its readings interleaved as a daemon would have stored them. */
function multiply(fromDir, toDir) {
  mkdirSync(toDir);
  Store.forWriting(toDir).closeAtRest();
  const database = new Sqlite(databasePath(toDir));
  const columns = (table) =>
    database
      .pragma(`table_info(${table})`)
      .map(({ name }) => (name === 'id' || name === 'context_id' ? `${DRIVES} * ${name} + n` : name));
  database.exec(`PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF; PRAGMA cache_size = -500000;
    ATTACH '${databasePath(fromDir)}' AS one;
    CREATE TEMP TABLE copies AS SELECT key AS n FROM json_each('${JSON.stringify(Array(DRIVES).fill(0))}');
    INSERT INTO contexts SELECT ${DRIVES} * id + n, replace(json, 'ssd-0', 'ssd-' || n) FROM one.contexts CROSS JOIN copies;
    INSERT INTO readings SELECT ${columns('readings')} FROM one.readings CROSS JOIN copies;
    INSERT INTO rollups SELECT ${columns('rollups')} FROM one.rollups CROSS JOIN copies;
    INSERT INTO notes SELECT name, ${DRIVES} * (json + 1) - 1 FROM one.notes;
    INSERT INTO detector_state SELECT * FROM one.detector_state;`);
  database.close();
}

async function timeDaemon(stateDir, thin_after) {
  const drive = startLab();
  const [listen, config] = [`127.0.0.1:${await freePort()}`, `${stateDir}.toml`];
  const watch = [{ dir: drive.dir, files: 1, file_size: '16MiB' }];
  writeFileSync(config, stringify({ state_dir: stateDir, watch, http: { listen }, history: { thin_after } }));
  const timed = async (work) => {
    const startMs = performance.now();
    await work();
    return Math.round(performance.now() - startMs);
  };
  const get = async (route) => {
    const reply = await fetch(`http://${listen}/${route}`);
    return reply.ok ? reply.text() : Promise.reject(new Error(await reply.text()));
  };
  const daemon = start(process.execPath, [MAIN, 'run', '--config', config]);
  const peakMib = () => daemonMib(daemon.child.pid, 'VmHWM');
  try {
    const row = { 'ready ms': await timed(() => until('the API', () => get('api/v1/status'))) };
    await until('a round', () => daemon.output.stderr.includes(': read '));
    row['status ms'] = await timed(() => ssdwatch(['status', '--config', config]));
    row['MiB before the page'] = peakMib();
    for (const route of ['', '?drive=ssd-5', '?drive=ssd-5&last=all'])
      row[`/${route} ms`] = await timed(() => get(route));
    await sleep(5000);
    row['peak MiB'] = peakMib();
    return row;
  } finally {
    await daemon.stop();
    drive.stop();
  }
}

await benchmark(async (dir) => {
  const rows = {};
  for (const [name, thinAfter] of [
    ['90d', 90 * DAY],
    ['never', 'never'],
  ]) {
    const yearMb = storeOneDrive(`${dir}/one-${name}`, thinAfter);
    multiply(`${dir}/one-${name}`, `${dir}/${name}`);
    const MB = Math.round(statSync(databasePath(`${dir}/${name}`)).size / 1e6);
    rows[name] = { MB, "a drive's fifth year, MB": yearMb, ...(await timeDaemon(`${dir}/${name}`, name)) };
    console.table(rows);
  }
});
