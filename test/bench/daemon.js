import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import { run } from '../lab/lab.js';
import { freePort, MAIN, start, until } from '../support/cli.js';
import { daemonCpuS, daemonMib } from './measure.js';

export async function startDaemon(dir, settings) {
  const listen = `127.0.0.1:${await freePort()}`;
  writeFileSync(`${dir}/config.toml`, stringify({ state_dir: `${dir}/state`, http: { listen }, ...settings }));
  const daemon = start(process.execPath, [MAIN, 'run', '--config', `${dir}/config.toml`]);
  return {
    ...daemon,
    untilRounds: (count) => until('a round', () => daemon.output.stderr.split(': read ').length > count, 900_000),
    status: async () => (await fetch(`http://${listen}/api/v1/status`)).json(),
    readings: async () => (await (await fetch(`http://${listen}/healthz`)).json()).readings,
    comparisons: async () =>
      (await (await fetch(`http://${listen}/api/v1/status`)).json()).files.find(({ role }) => role === 'control')
        .comparisons,
    mib: (field) => daemonMib(daemon.child.pid, field),
    descriptors: () => readdirSync(`/proc/${daemon.child.pid}/fd`).length,
    cpuS: () => daemonCpuS(daemon.child.pid),
  };
}

export function mountImage(dir, size = '6G', mkfsOptions = []) {
  mkdirSync(dir);
  run('truncate', `--size=${size}`, `${dir}.img`);
  run('mkfs.ext4', '-q', ...mkfsOptions, `${dir}.img`);
  const device = run('losetup', '--find', '--show', '--direct-io=on', `${dir}.img`);
  run('mount', device, dir);
  run('losetup', '--detach', device);
  return dir;
}
