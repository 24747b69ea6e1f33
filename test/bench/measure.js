import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { helpersOf } from '../support/processes.js';

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Wall time, peak memory and output of one run, through GNU time. */
export function measure(program, args, options) {
  const startMs = performance.now();
  const run = spawnSync('/usr/bin/time', ['--format=%M', program, ...args], {
    encoding: 'utf8',
    maxBuffer: 2 ** 28,
    ...options,
  });
  if (run.status !== 0) throw new Error(`${program} failed: ${run.error ?? run.stderr}`);
  return {
    seconds: (performance.now() - startMs) / 1000,
    mib: run.stderr.trim().split('\n').at(-1) / 1024,
    stdout: run.stdout,
  };
}

const proc = (pid, name) => readFileSync(`/proc/${pid}/${name}`, 'utf8');

/** The daemon's `VmRSS` or `VmHWM`, and its helpers' own pages. They share Node's code with it, so that counts once. */
export function daemonMib(pid, field) {
  const kib = (one, name) => Number(new RegExp(`${name}:\\s+(\\d+)`).exec(proc(one, 'status'))[1]);
  return Math.round(helpersOf(pid).reduce((total, helper) => total + kib(helper, 'RssAnon'), kib(pid, field)) / 1024);
}

/** With that of its helpers, and of the children that have ended. */
export function daemonCpuS(pid) {
  const ticks = [pid, ...helpersOf(pid)].flatMap((one) => proc(one, 'stat').split(' ').slice(13, 17));
  return ticks.reduce((total, each) => total + each / 100, 0);
}

/** Names the machine, and gives `work` a folder that is removed afterwards. */
export async function benchmark(work) {
  console.log(`${cpus().length} x ${cpus()[0].model}, Node ${process.version}`);
  const dir = mkdtempSync('/var/tmp/ssdwatch-bench-');
  try {
    await work(dir);
  } finally {
    rmSync(dir, { recursive: true });
  }
}
