// The page and the report over a simulated year of 12 drives, served by the real daemon while it pulses the lab drive.
// It needs root, and about 1 GB in /var/tmp. With the argument `report` it makes only that, and needs neither.
import { mkdirSync, statSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'smol-toml';
import { Detectors } from '../../dist/detect/detectors.js';
import { statusOf } from '../../dist/outputs/status.js';
import { retentionStep } from '../../dist/store/retention.js';
import { Store } from '../../dist/store/store.js';
import { Queries } from '../../dist/web/queries.js';
import { startLab } from '../lab/lab.js';
import { AGING, DAY } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { AGES, snapshotOf } from '../simulator/showcase.js';
import { freePort, MAIN, start, until } from '../support/cli.js';
import { benchmark, measure, median } from './measure.js';
import { readingsAt } from './sample-readings.js';

const TICKS_PER_DAY = DAY / 20_000;

/** One for each aging file, since a report draws the evidence of each. */
function findingsOn(drive, startMs) {
  const onset = new Date(startMs + 12 * DAY).toISOString();
  return AGING.map((name) => ({
    ...{ id: `${drive}-${name}`, kind: 'permanent', host: 'bench', drive, file: `/srv/${drive}/ssdwatch/${name}` },
    ...{ status: 'active', onset, detected_at: onset, summary: `${name} is slow.`, modes: [], loss: 0.667 },
    ...{ latency_ratio: 3, age_at_onset_s: 12 * 86_400, before_mb_per_s: 500, after_mb_per_s: 167 },
  }));
}

/** Before the last 30 days it stores one pulse an hour, since the roll-up would leave one summary of them anyway. */
function storeYear(stateDir, drives) {
  mkdirSync(stateDir);
  const [store, random, startMs] = [Store.forWriting(stateDir), randomFrom(1), Date.now() - 365 * DAY];
  let latest;
  for (let day = 0; day < 365; day++) {
    store.transaction(() => {
      for (let tick = day * TICKS_PER_DAY; tick < (day + 1) * TICKS_PER_DAY; tick += day < 335 ? 180 : 1) {
        const readings = drives.flatMap((drive) =>
          readingsAt(tick, startMs, { host: 'bench', drive, model: 'SSD' }, random, AGES),
        );
        for (const reading of readings) store.readings.add(reading);
        if (tick % 1080 === 0) latest = readings.filter(({ file }) => file);
      }
    });
  }
  while (retentionStep(store, {}, Date.now()));
  store.findings.save(
    drives.flatMap((drive) => findingsOn(drive, startMs)),
    [],
    Date.now(),
  );
  store.setCheckpoint({ readingId: store.readings.lastId(), state: new Detectors().state });
  const status = statusOf(snapshotOf(latest), store);
  store.closeAtRest();
  return status;
}

async function millisecondsOf(work) {
  const times = [];
  for (let run = 0; run < 5; run++) {
    const startMs = performance.now();
    await work();
    times.push(Math.round(performance.now() - startMs));
  }
  return { 'first ms': times[0], 'median ms': median(times) };
}

async function timePages(dir, status) {
  const drive = startLab();
  const [listen, config] = [`127.0.0.1:${await freePort()}`, `${dir}/config.toml`];
  const watch = [{ dir: drive.dir, files: 1, file_size: '16MiB' }];
  writeFileSync(
    config,
    stringify({ state_dir: `${dir}/twelve`, watch, http: { listen }, schedule: { pulse: '200ms' } }),
  );
  const daemon = start(process.execPath, [MAIN, 'run', '--config', config]);
  const get = async (route) => {
    const reply = await fetch(`http://${listen}/${route}`);
    return reply.ok ? reply.text() : Promise.reject(new Error(await reply.text()));
  };
  const pulsesDuring = async (work) => {
    const from = Date.now();
    await work();
    const { drives } = JSON.parse(await get('api/v1/status'));
    const query = new URLSearchParams({ drive: drives[0].drive, mode: 'pulse', from });
    const { readings } = JSON.parse(await get(`api/v1/readings?${query}`));
    const gaps = readings.slice(1).map(({ time }, at) => Date.parse(time) - Date.parse(readings[at].time));
    const rate = median(readings.map((pulse) => Math.round(pulse.throughput_mb_per_s)));
    return {
      pulses: readings.length,
      'median gap ms': median(gaps),
      'longest gap ms': Math.max(...gaps),
      'MB/s': rate,
    };
  };
  try {
    await until('a round', () => daemon.output.stderr.includes(': read '));
    // The daemon knows only the lab drive, so the overview of twelve is asked of a process like its own.
    const queries = new Queries({ stateDir: `${dir}/twelve`, isStoring: () => true, isDiskStalled: () => false });
    const rows = {
      'overview, with the start of the process': await millisecondsOf(() =>
        queries.ask({ route: 'page', query: {}, status }),
      ),
    };
    queries.close();
    await get('');
    const file = 'drive=ssd-5&file=/srv/ssd-5/ssdwatch/aging-3';
    const routes = [
      '?drive=ssd-5',
      '?drive=ssd-5&last=30d',
      '?drive=ssd-5&last=all',
      `?${file}&last=all`,
      `api/v1/readings?${file}`,
      'api/v1/readings?mode=pulse',
    ];
    for (const route of routes) rows[route] = await millisecondsOf(() => get(route));
    console.table(rows);
    const askWithoutPause = async () => {
      for (const endMs = performance.now() + 20_000; performance.now() < endMs; ) await get('?drive=ssd-5&last=all');
    };
    console.table({
      alone: await pulsesDuring(() => sleep(20_000)),
      'serving years': await pulsesDuring(askWithoutPause),
    });
  } finally {
    await daemon.stop();
    drive.stop();
  }
}

await benchmark(async (dir) => {
  storeYear(`${dir}/one`, ['ssd-0']);
  writeFileSync(`${dir}/one.toml`, stringify({ state_dir: `${dir}/one` }));
  const { seconds, mib } = measure(process.execPath, [
    MAIN,
    'report',
    '--config',
    `${dir}/one.toml`,
    '--out',
    `${dir}/report.html`,
  ]);
  console.table({
    'report of a drive-year': { MB: statSync(`${dir}/report.html`).size / 1e6, seconds, 'peak MiB': mib },
  });
  if (process.argv[2] === 'report') return;
  await timePages(
    dir,
    storeYear(
      `${dir}/twelve`,
      Array.from({ length: 12 }, (_, index) => `ssd-${index}`),
    ),
  );
});
