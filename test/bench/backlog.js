// Draining a million stored readings into a real InfluxDB, against curl posting the same lines in the same batches.
import { once } from 'node:events';
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { connect } from '../../dist/outputs/influx/client.js';
import { InfluxFollower } from '../../dist/outputs/influx/follower.js';
import { storedStatus } from '../../dist/outputs/status.js';
import { Store } from '../../dist/store/store.js';
import { randomFrom } from '../simulator/random.js';
import { start } from '../support/cli.js';
import { influxd } from '../support/influxd.js';
import { benchmark } from './measure.js';
import { readingsAt } from './sample-readings.js';

const READINGS = Number(process.env.READINGS ?? 1e6);

async function drain(dir, url) {
  const [store, settings] = [Store.forWriting(dir), { url, database: 'drained' }];
  const status = () => storedStatus(store, true);
  const follower = new InfluxFollower({
    settings,
    store,
    write: await connect(settings),
    host: 'h',
    status,
    statusEveryMs: 1e9,
    log: console,
  });
  const mib = [0, 0, 0, 0];
  const sampler = setInterval(() => {
    const quarter = Math.min(3, Math.floor(4 * (1 - follower.health().backlog_readings / store.readings.lastId())));
    mib[quarter] = Math.max(mib[quarter], Math.round(process.memoryUsage.rss() / 2 ** 20));
  }, 50);
  await follower.catchUp(new AbortController().signal);
  clearInterval(sampler);
  console.log(mib.join(', '));
}

async function timed(program, args) {
  const startMs = performance.now();
  const { status, stdout, stderr } = await start(program, args).ended;
  if (status !== 0) throw new Error(stderr);
  return { seconds: (performance.now() - startMs) / 1000, stdout: stdout.trim() };
}

async function compare(dir) {
  const [store, random] = [Store.forWriting(dir), randomFrom(1)];
  const startMs = Date.now() - READINGS * 20_000;
  store.transaction(() => {
    for (let tick = 0, count = 0; count < READINGS; tick++) {
      for (const reading of readingsAt(tick, startMs, { host: 'h', drive: 'ssd', model: 'M' }, random)) {
        if (count++ < READINGS) store.readings.add(reading);
      }
    }
  });
  store.close();

  mkdirSync(`${dir}/batches`);
  let batches = 0;
  const recorder = createServer(async (request, response) => {
    writeFileSync(`${dir}/batches/${String(batches++).padStart(6, '0')}`, await buffer(request));
    response.writeHead(204).end();
  }).listen(0, '127.0.0.1');
  await once(recorder, 'listening');
  await timed(process.execPath, [process.argv[1], dir, `http://127.0.0.1:${recorder.address().port}`]);
  recorder.close();

  const server = await (await influxd(dir)).start();
  try {
    await server.query('CREATE DATABASE posted; CREATE DATABASE drained');
    const posts = readdirSync(`${dir}/batches`).flatMap((name) => [
      '--next',
      '-fsS',
      '--data-binary',
      `@${dir}/batches/${name}`,
      `${server.url}/write?db=posted&precision=ms`,
    ]);
    const curl = await timed('curl', posts.slice(1));
    const own = await timed(process.execPath, [process.argv[1], dir, server.url]);
    const [{ count }] = await server.query('SELECT count(throughput_mb_per_s) FROM drained..ssdwatch_reading');
    if (count !== READINGS) throw new Error(`only ${count} arrived`);
    const perSecond = ({ seconds }) => Math.round(READINGS / seconds);
    console.table([
      {
        'curl, /s': perSecond(curl),
        'ssdwatch, /s': perSecond(own),
        ratio: (curl.seconds / own.seconds).toFixed(2),
        'peak MiB by quarter': own.stdout,
      },
    ]);
  } finally {
    await server.stop();
  }
}

await (process.argv[2] ? drain(...process.argv.slice(2)) : benchmark(compare));
