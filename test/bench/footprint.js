// The real daemon on loop devices. It needs root.
//   node test/bench/footprint.js idle DRIVES [FILE_SIZE]   memory, CPU and the time to a verdict, at the default schedule
//   node test/bench/footprint.js soak          memory, descriptors and start-up time over 100,000 readings
//   node test/bench/footprint.js foreground    what an hour's schedule costs another program's reads of 4 KiB, on the lab drive
import { mkdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { SIZES, writeData } from '../lab/data.js';
import { run, startLab, writeRandomFile } from '../lab/lab.js';
import { start, until } from '../support/cli.js';
import { mountImage, startDaemon } from './daemon.js';
import { benchmark } from './measure.js';

const [IDLE_S, LEARNING_S] = [120, 70];
const percent = (fraction) => `${(100 * fraction).toFixed(3)}%`;

async function idle(dir, drives, file_size = '256MiB') {
  const dirs = Array.from({ length: Number(drives) }, (_, index) => mountImage(`${dir}/drive-${index}`));
  const settings = { watch: dirs.map((each) => ({ dir: each, file_size })) };
  try {
    for (const each of dirs) writeData(`${each}/data`, SIZES.both);
    const [first, startMs] = [await startDaemon(dir, settings), performance.now()];
    const isJudged = ({ drives }) =>
      drives.length === dirs.length && drives.every(({ verdict }) => verdict !== 'learning');
    await until('the verdicts', async () => isJudged(await first.status()), 1_800_000);
    const verdictS = Math.round((performance.now() - startMs) / 1000);
    await first.untilRounds(dirs.length);
    // Follow-ups go on for a little while after the first verdict.
    await sleep(LEARNING_S * 1000);
    const restingS = first.cpuS();
    await sleep(IDLE_S * 1000);
    const between = (first.cpuS() - restingS) / IDLE_S;
    const [mib, peakMib] = [first.mib('VmRSS'), first.mib('VmHWM')];
    await first.stop();

    // A start takes a round at once. The comparisons and slices that follow come each minute here, and not each hour.
    const daemon = await startDaemon(dir, { ...settings, schedule: { compare: '1m', io_budget: '0%' } });
    await until('the API', () => daemon.readings().then(() => true));
    const startS = daemon.cpuS();
    await daemon.untilRounds(dirs.length);
    const roundS = daemon.cpuS() - startS;
    const ownCpuAtNextComparison = async () => {
      const count = await daemon.comparisons();
      while ((await daemon.comparisons()) === count) await sleep(5000);
      return daemon.cpuS() - (between * performance.now()) / 1000;
    };
    const beforeS = await ownCpuAtNextComparison();
    const comparisonS = (await ownCpuAtNextComparison()) - beforeS;
    console.table([
      {
        drives: dirs.length,
        'all verdicts after s': verdictS,
        MiB: mib,
        'peak MiB': peakMib,
        'CPU between rounds': percent(between),
        'CPU overall': percent(between + roundS / (12 * 3600) + comparisonS / 3600),
      },
    ]);
    await daemon.stop();
  } finally {
    for (const each of dirs) run('umount', '--lazy', each);
  }
}

async function soak(dir) {
  mkdirSync(`${dir}/data`);
  const settings = {
    watch: [{ dir: `${dir}/data`, files: 4, file_size: '1MiB' }],
    schedule: { rounds: '20s', pulse: '1ms' },
  };
  const daemon = await startDaemon(dir, settings);
  // Of a second daemon, on a copy of the state as a crash would leave it.
  const startUpMs = async (home) => {
    mkdirSync(home);
    daemon.child.kill('SIGSTOP');
    run('cp', '-r', `${dir}/state`, home);
    daemon.child.kill('SIGCONT');
    const startMs = performance.now();
    const second = await startDaemon(home, { ...settings, watch: [{ dir: home, files: 0, file_size: '1MiB' }] });
    while (!second.output.stderr.includes('serving')) await sleep(5);
    const tookMs = Math.round(performance.now() - startMs);
    await second.stop();
    return tookMs;
  };
  const rows = [];
  for (const readings of [10_000, 25_000, 50_000, 75_000, 100_000]) {
    await until('readings', async () => (await daemon.readings()) >= readings, 3_600_000);
    rows.push({
      readings,
      MiB: daemon.mib('VmRSS'),
      descriptors: daemon.descriptors(),
      'start-up ms': await startUpMs(`${dir}/copy-${readings}`),
    });
  }
  await daemon.stop();
  console.table(rows);
}

const FOREGROUND = { turns: 10, turnS: 8, startS: 30 };

async function foreground(dir) {
  const drive = startLab({ mib: 6144 });
  const file = writeRandomFile(`${drive.dir}/foreground`, 256);
  const job = async (seconds) => {
    const args = ['--name=job', `--filename=${file}`, '--readonly', '--rw=randread', '--bs=4k', '--direct=1'];
    const { stdout } = await start('fio', [...args, '--time_based', `--runtime=${seconds}`, '--output-format=json+'])
      .ended;
    return Object.entries(JSON.parse(stdout).jobs[0].read.clat_ns.bins).map(([ns, count]) => [Number(ns), count]);
  };
  const p99Us = (bins) => {
    let left = 0.99 * bins.reduce((total, [, count]) => total + count, 0);
    const [ns] = bins
      .toSorted(([a], [b]) => a - b)
      .find(([, count]) => {
        left -= count;
        return left <= 0;
      });
    return Math.round(ns / 1000);
  };
  try {
    writeData(`${drive.dir}/data`, SIZES.both);
    const settings = { watch: [{ dir: drive.dir }] };
    const first = await startDaemon(dir, settings);
    await until('a verdict', async () => (await first.status()).drives[0].verdict === 'healthy', 900_000).finally(() =>
      first.stop(),
    );
    // A start takes a comparison, a slice and a round. An hour has the first two, and a twelfth of the third.
    const daemon = await startDaemon(dir, settings);
    const [withStart, alone, beside] = [await job(FOREGROUND.startS), [], []];
    for (let turn = 0; turn < FOREGROUND.turns; turn++) {
      daemon.child.kill('SIGSTOP');
      alone.push(...(await job(FOREGROUND.turnS)));
      daemon.child.kill('SIGCONT');
      beside.push(...(await job(FOREGROUND.turnS)));
    }
    await daemon.stop();
    const weight = (3600 - FOREGROUND.startS) / (FOREGROUND.turns * FOREGROUND.turnS);
    const hour = [...withStart, ...beside.map(([ns, count]) => [ns, count * weight])];
    console.table({
      'p99 µs': { alone: p99Us(alone), 'an hour with ssdwatch': p99Us(hour), 'its first 30 s': p99Us(withStart) },
    });
  } finally {
    drive.stop();
  }
}

await benchmark((dir) => ({ idle, soak, foreground })[process.argv[2]](dir, ...process.argv.slice(3)));
