import { mkdirSync, writeFileSync } from 'node:fs';
import { stringify } from 'smol-toml';
import { freePort, MAIN, ssdwatchJson, start, until } from '../support/cli.js';
import { MIB, writeRandomFile } from './lab.js';

// Trials of the tools on a lab drive that behaves like real flash. The live tests and the benchmark share them.

const TRAIT_COMMANDS = { cache: ['cache', 128, 250], map: ['map', 24, 600], placement: ['placement', 200] };
export const TRAITS = Object.keys(TRAIT_COMMANDS);

export function giveTraits(drive, traits) {
  for (const trait of traits) drive.control(...TRAIT_COMMANDS[trait]);
}

/** Other reads of 150 MB/s, from the device's first 64 MiB. Stop it with `stop`. */
export function startLoad({ device }) {
  const job = ['--name=load', '--rw=randread', '--bs=256k', '--direct=1', '--rate=150m', '--time_based', '--thread'];
  return start('fio', [...job, '--runtime=600', '--size=64m', '--readonly', `--filename=${device}`]);
}

/** Twelve files, the oldest written first. `old` are the eight that are over a month old; the oldest is a large one. */
export function writeTree(drive) {
  const dir = `${drive.dir}/data`;
  mkdirSync(dir);
  const days = [400, 300, 250, 200, 150, 100, 80, 60, 9, 6, 2, 1];
  const files = days.map((_, at) => writeRandomFile(`${dir}/file-${at}`, at === 0 ? 160 : 24));
  drive.backdate(files.map((file, at) => [file, days[at]]));
  return { dir, files, old: files.slice(0, 8) };
}

/** Each gives the files that it calls slow. `diagnose` is asked about the last of the old files. */
export const TOOLS = {
  async scan({ dir }) {
    const { verdict, files } = await ssdwatchJson(['scan', dir]);
    return { verdict, slow: files.filter(({ slow }) => slow).map(({ file }) => file) };
  },
  async refresh({ dir }) {
    const { files } = await ssdwatchJson(['refresh', '--dry-run', dir]);
    return { slow: files.filter(({ action }) => action === 'would-refresh').map(({ file }) => file) };
  },
  async diagnose({ old }) {
    const { cause } = await ssdwatchJson(['diagnose', old.at(-1)]);
    return { verdict: cause, slow: cause === 'aged-data' ? [old.at(-1)] : [] };
  },
};

export function weakenDevice(drive, fromMib, toMib) {
  drive.control('patchy', fromMib * MIB, (toMib - fromMib) * MIB, 10, 5000);
}

/** A daemon that compares as fast as it can, and takes no rounds after the first. Stop it with `stop`. */
export async function startComparing(home, watch) {
  const [config, port] = [`${home}/config.toml`, await freePort()];
  const schedule = { rounds: '6h', compare: '200ms', pulse: 'off', io_budget: '0%' };
  const probe = { reader: 'builtin', tracer: 'none' };
  writeFileSync(
    config,
    stringify({ state_dir: `${home}/state`, watch: [watch], schedule, probe, http: { listen: `127.0.0.1:${port}` } }),
  );
  const { stop } = start(process.execPath, [MAIN, 'run', '--config', config]);
  const get = async (path) => (await fetch(`http://127.0.0.1:${port}/api/v1/${path}`)).json();
  const comparisons = async () => {
    const { readings } = await get('readings?mode=paired&limit=10000');
    return [...new Set(readings.map(({ time }) => Date.parse(time)))];
  };
  const findings = async () => (await get('status')).findings;
  return {
    stop,
    findings,
    /** The time of each so far. */
    comparisons,
    /** Waits for so many more comparisons, or until `isDone` likes the findings. Returns the findings. */
    async compare(count, isDone = () => false) {
      const before = (await until('the API', comparisons)).length;
      await until(
        `${count} comparisons`,
        async () => isDone(await findings()) || (await comparisons()).length >= before + count,
        600_000,
      );
      return findings();
    },
  };
}

export const aboveInfo = (findings) => findings.filter(({ severity }) => severity !== 'info');
