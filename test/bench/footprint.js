// The real daemon on loop devices. It needs root.
//   node test/bench/footprint.js idle DRIVES   memory and CPU at the default schedule
//   node test/bench/footprint.js soak          memory, descriptors and start-up time over 100,000 readings
//   node test/bench/footprint.js foreground    what a round and the pulses cost another program, on the lab drive
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'smol-toml';
import { run, startLab, writeRandomFile } from '../lab/lab.js';
import { freePort, MAIN, start, until } from '../support/cli.js';
import { benchmark, daemonCpuS, daemonMib } from './measure.js';

const [IDLE_S, LEARNING_S] = [120, 70];
const percent = (fraction) => `${(100 * fraction).toFixed(3)}%`;

async function startDaemon(dir, settings) {
  const listen = `127.0.0.1:${await freePort()}`;
  writeFileSync(`${dir}/config.toml`, stringify({ state_dir: `${dir}/state`, http: { listen }, ...settings }));
  const daemon = start(process.execPath, [MAIN, 'run', '--config', `${dir}/config.toml`]);
  return {
    ...daemon,
    untilRounds: (count) => until('a round', () => daemon.output.stderr.split(': read ').length > count, 900_000),
    readings: async () => (await (await fetch(`http://${listen}/healthz`)).json()).readings,
    comparisons: async () =>
      (await (await fetch(`http://${listen}/api/v1/status`)).json()).files.find(({ role }) => role === 'control')
        .comparisons,
    mib: (field) => daemonMib(daemon.child.pid, field),
    descriptors: () => readdirSync(`/proc/${daemon.child.pid}/fd`).length,
    cpuS: () => daemonCpuS(daemon.child.pid),
  };
}

function mountImage(dir) {
  mkdirSync(dir);
  run('truncate', '--size=6G', `${dir}.img`);
  run('mkfs.ext4', '-q', `${dir}.img`);
  const device = run('losetup', '--find', '--show', '--direct-io=on', `${dir}.img`);
  run('mount', device, dir);
  run('losetup', '--detach', device);
  return dir;
}

async function idle(dir, drives) {
  const dirs = Array.from({ length: Number(drives) }, (_, index) => mountImage(`${dir}/drive-${index}`));
  const settings = { watch: dirs.map((each) => ({ dir: each })) };
  try {
    const first = await startDaemon(dir, settings);
    await first.untilRounds(dirs.length).finally(() => first.stop());
    const daemon = await startDaemon(dir, settings);
    await until('the API', () => daemon.readings().then(() => true));
    const startS = daemon.cpuS();
    await daemon.untilRounds(dirs.length);
    const roundS = daemon.cpuS() - startS;
    // It is still learning, so comparisons follow each other closely.
    const compared = await daemon.comparisons();
    await sleep(LEARNING_S * 1000);
    const restingS = daemon.cpuS();
    const followUps = (await daemon.comparisons()) - compared;
    await sleep(IDLE_S * 1000);
    const between = (daemon.cpuS() - restingS) / IDLE_S;
    const comparisonS = Math.max(0, restingS - startS - roundS - between * LEARNING_S) / followUps;
    console.table([
      {
        drives: dirs.length,
        MiB: daemon.mib('VmRSS'),
        'peak MiB': daemon.mib('VmHWM'),
        'CPU between rounds': percent(between),
        'CPU overall': percent(between + roundS / (6 * 3600) + comparisonS / 3600),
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

async function foreground(dir) {
  const drive = startLab({ mib: 6144 });
  const file = writeRandomFile(`${drive.dir}/foreground`, 256);
  const job = async () => {
    const args = [
      '--name=job',
      `--filename=${file}`,
      '--readonly',
      '--rw=randread',
      '--bs=64k',
      '--direct=1',
      '--time_based',
      '--runtime=40',
      '--output-format=json+',
    ];
    const { read } = JSON.parse((await start('fio', args).ended).stdout).jobs[0];
    return { requests: read.total_ios, bins: Object.entries(read.clat_ns.bins) };
  };
  // An hour, as a mix of 40 s samples.
  const hour = (parts) => {
    const bins = parts
      .flatMap(([{ bins }, share]) => bins.map(([ns, count]) => [Number(ns), count * share]))
      .sort(([a], [b]) => a - b);
    const requests = bins.reduce((total, [, count]) => total + count, 0);
    let left = 0.99 * requests;
    const [p99Ns] = bins.find(([, count]) => {
      left -= count;
      return left <= 0;
    });
    return { 'MB/s': Number(((requests * 65536) / 40e6).toFixed(1)), 'p99 µs': Math.round(p99Ns / 1000) };
  };
  try {
    const settings = { watch: [{ dir: drive.dir }] };
    const first = await startDaemon(dir, settings);
    await first.untilRounds(1).finally(() => first.stop());
    const before = await job();
    const daemon = await startDaemon(dir, settings);
    const [withRound, withPulses] = [await job(), await job()];
    await daemon.stop();
    const after = await job();
    const monitored = hour([
      [withRound, 1 / 90],
      [withPulses, 89 / 90],
    ]);
    console.table({
      'alone, before': hour([[before, 1]]),
      'alone, after': hour([[after, 1]]),
      '40 s with a round': hour([[withRound, 1]]),
      'an hour with the monitor': monitored,
    });
  } finally {
    drive.stop();
  }
}

await benchmark((dir) => ({ idle, soak, foreground })[process.argv[2]](dir, process.argv[3]));
