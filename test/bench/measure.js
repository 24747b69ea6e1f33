import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus } from 'node:os';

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
