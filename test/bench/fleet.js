// 100 simulated hosts of 12 drives write a day into a real InfluxDB, and the Fleet dashboard's queries are timed.
import { connect } from '../../dist/outputs/influx/client.js';
import { readingPoint, statusPoints } from '../../dist/outputs/influx/points.js';
import { DAY } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { dashboard, interpolate } from '../support/grafana.js';
import { influxd } from '../support/influxd.js';
import { benchmark, median } from './measure.js';
import { readingsAt } from './sample-readings.js';

const [HOSTS, DRIVES, TICKS] = [100, 12, DAY / 20_000];

function* dayOf(host, startMs, random) {
  const drives = Array.from({ length: DRIVES }, (_, drive) => ({
    drive: `${host}-ssd-${drive}`,
    model: `model-${host.at(-1) % 3}`,
  }));
  const finding = {
    id: host,
    kind: 'permanent',
    status: 'active',
    host,
    ...drives[0],
    file: '/f',
    loss: 0.13,
    summary: 'Slow.',
    onset: 'then',
  };
  const status = {
    drives: drives.map((drive) => ({ ...drive, firmware: 'F1', verdict: 'healthy', temperature_c: 35 })),
    findings: host.endsWith('7') ? [finding] : [],
    health: { readings: 1, problems: [] },
  };
  for (let tick = 0; tick < TICKS; tick++) {
    for (const drive of drives) yield* readingsAt(tick, startMs, { host, ...drive }, random).map(readingPoint);
    if (tick % 3 === 0) yield* statusPoints(status, host, startMs + tick * 20_000);
  }
}

await benchmark(async (dir) => {
  const server = await (await influxd(dir)).start();
  try {
    await server.query('CREATE DATABASE ssdwatch');
    const [write, random, startMs] = [await connect({ url: server.url }), randomFrom(1), Date.now() - DAY];
    let [count, writing] = [0];
    for (let host = 0; host < HOSTS; host++) {
      const points = [...dayOf(`host-${host}`, startMs, random)];
      count += points.length;
      for (let from = 0; from < points.length; from += 10_000) {
        const next = write(points.slice(from, from + 10_000), new AbortController().signal);
        await writing;
        writing = next;
      }
    }
    await writing;
    const [{ count: series }] = await server
      .query('SHOW SERIES CARDINALITY')
      .then((rows) => rows.map((row) => ({ count: Object.values(row)[0] })));
    console.log(`${count} points in ${series} series`);
    const rows = [];
    for (const { title, targets } of dashboard('fleet').panels) {
      const runs = [];
      for (let repeat = 0; repeat < 3; repeat++) {
        const beganMs = performance.now();
        runs.push({
          rows: (await server.query(interpolate(targets[0].query, '24h'))).length,
          ms: performance.now() - beganMs,
        });
      }
      rows.push({
        title,
        rows: runs[0].rows,
        'median ms': Math.round(median(runs.map(({ ms }) => ms))),
        'slowest ms': Math.round(Math.max(...runs.map(({ ms }) => ms))),
      });
    }
    console.table(rows);
  } finally {
    await server.stop();
  }
});
