// The real daemon on this machine's own disk, under changing load: node test/bench/healthy.js [COMPARISONS]
import { mkdirSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { stringify } from 'smol-toml';
import { writeRandomFile } from '../lab/lab.js';
import { MAIN, ssdwatchJson, start } from '../support/cli.js';
import { benchmark } from './measure.js';

const wanted = Number(process.argv[2] ?? 2000);
const LOADS = [
  [],
  ['--rw=randread', '--bs=256k', '--rate=150m'],
  ['--rw=randwrite', '--bs=256k', '--rate=30m'],
  ['--rw=read', '--bs=1m', '--ioengine=libaio', '--iodepth=8', '--thinktime=2s', '--thinktime_blocks=500'],
];

await benchmark(async (dir) => {
  mkdirSync(`${dir}/data`);
  const [config, other] = [`${dir}/config.toml`, writeRandomFile(`${dir}/other`, 256)];
  const settings = {
    state_dir: `${dir}/state`,
    watch: [{ dir: `${dir}/data`, file_size: '64MiB' }],
    schedule: { compare: '1s', rounds: '3m', pulse: 'off' },
    http: { listen: 'off' },
  };
  writeFileSync(config, stringify(settings));
  const daemon = start(process.execPath, [MAIN, 'run', '--config', config]);
  let status;
  const comparisons = () => status?.files.find(({ role }) => role === 'control')?.comparisons ?? 0;
  for (let phase = 0; comparisons() < wanted && daemon.child.exitCode === null; phase++) {
    const load = LOADS[phase % LOADS.length];
    const job = ['--name=load', `--filename=${other}`, '--direct=1', '--time_based', '--runtime=45', ...load];
    await (load.length > 0 ? start('fio', job).ended : sleep(45_000));
    status = await ssdwatchJson(['status', '--config', config]);
  }
  await daemon.stop();
  console.log(`${comparisons()} comparisons, ${status.findings.length} findings`);
  for (const { kind, summary } of status.findings) console.log(`${kind}: ${summary}`);
});
