// How soon the daemon finds the period of the lab drive's episodes, 5 s of small stalls every 23 s. It needs root.
//   node test/bench/episodes.js BUSY_LOOPS RUNS
import { writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import { startLab } from '../lab/lab.js';
import { freePort, MAIN, start, until } from '../support/cli.js';
import { benchmark } from './measure.js';

const [loops = 0, runs = 3] = process.argv.slice(2).map(Number);
const PATIENCE_MS = 480_000;

async function timeOneRun(stateDir) {
  const drive = startLab({ mib: 1536 });
  const listen = `127.0.0.1:${await freePort()}`;
  const watch = [{ dir: drive.dir, files: 0, file_size: '16MiB' }];
  const schedule = { rounds: '1h', pulse: '300ms' };
  writeFileSync(`${stateDir}.toml`, stringify({ state_dir: stateDir, watch, schedule, http: { listen } }));
  const get = async (route) => (await fetch(`http://${listen}/api/v1/${route}`)).json();
  const running = [start(process.execPath, [MAIN, 'run', '--config', `${stateDir}.toml`])];
  try {
    await until('pulses', async () => (await get('readings?mode=pulse&limit=20')).readings.length === 20);
    for (let count = 0; count < loops; count++) running.push(start('sh', ['-c', 'while :; do :; done']));
    drive.episodes(23, 5);
    const startMs = performance.now();
    const withPeriod = async () => (await get('status')).findings.find(({ period_s }) => period_s);
    const finding = await until('a period', withPeriod, PATIENCE_MS).catch(() => undefined);
    return { seconds: Math.round((performance.now() - startMs) / 1000), period_s: finding?.period_s };
  } finally {
    await Promise.all(running.map((one) => one.stop()));
    drive.stop();
  }
}

await benchmark(async (dir) => {
  for (let run = 0; run < runs; run++) console.log(await timeOneRun(`${dir}/${run}`));
});
