// How often scan, diagnose and probe are right on the lab drive. It needs root.
//   node test/bench/verdicts.js CONDITION RUNS [CASE...]
// CONDITION is idle, busy (a busy loop on each core) or flipping (buffered reads change speed from one to the next).
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, loadavg } from 'node:os';
import { basename } from 'node:path';
import { startLab, writeRandomFile } from '../lab/lab.js';
import { ssdwatchJson, start } from '../support/cli.js';
import { benchmark, median } from './measure.js';

/** More than leaving the SLC cache can explain. */
const ADDED_US = 1000;
const FLIP = { everyMs: 20, readaheadsKib: [128, 32] };

/** Each starts its disturbance, and returns what stops it. */
const CONDITIONS = {
  idle: () => () => {},
  busy() {
    const loops = Array.from({ length: availableParallelism() }, () => start('sh', ['-c', 'while :; do :; done']));
    return () => Promise.all(loops.map((loop) => loop.stop()));
  },
  // A buffered read keeps the readahead that it began with, and direct reads have none.
  flipping({ device }) {
    const path = `/sys/block/${basename(device)}/queue/read_ahead_kb`;
    const flip = () => writeFileSync(path, String(FLIP.readaheadsKib[Math.round(Math.random())]));
    const timer = setInterval(flip, FLIP.everyMs);
    return () => clearInterval(timer);
  },
};

function diagnoses(drive, dir, addedUs) {
  const file = writeRandomFile(`${dir}-file`, 16);
  return async () => {
    drive.age(file, addedUs);
    const { cause, cured_by_reading } = await ssdwatchJson(['diagnose', file]);
    return cured_by_reading ? `${cause}, cured by reading` : cause;
  };
}

function probes(drive, dir, addedUs) {
  const file = drive.writeFragmented(`${dir}-file`, 128, 8);
  drive.slowExtentStarts(file, addedUs);
  return async () => {
    const { findings, readings } = await ssdwatchJson(['probe', file]);
    return findings[0]?.kind ?? (readings[0].extent_start_loss === 0 ? 'no slower' : 'cannot be judged');
  };
}

function scans(drive, dir, addedUs) {
  mkdirSync(dir);
  const files = Array.from({ length: 20 }, (_, at) => writeRandomFile(`${dir}/${at}`, 16));
  drive.backdate(files.map((file, at) => [file, 2 ** (at / 2.5)]));
  const aged = addedUs ? files.slice(-8) : [];
  return async () => {
    for (const file of aged) drive.age(file, addedUs);
    const result = await ssdwatchJson(['scan', dir]);
    const slow = result.files.filter((file) => file.slow);
    const found = slow.filter(({ file }) => aged.includes(file));
    const cured = found.filter((file) => file.cured_by_reading);
    return `${result.verdict}, ${found.length} of ${aged.length} found, ${cured.length} cured by reading, ${slow.length - found.length} false`;
  };
}

/** What is run, the latency that is added, and whether a read cures it. */
const CASES = {
  'diagnose-healthy': [diagnoses, 0],
  'diagnose-aged': [diagnoses, ADDED_US],
  'diagnose-cured': [diagnoses, 5000, true],
  'probe-healthy': [probes, 0],
  'probe-slow-starts': [probes, 400],
  'scan-healthy': [scans, 0],
  'scan-aged': [scans, ADDED_US],
  'scan-cured': [scans, 5000, true],
};

await benchmark(async () => {
  const [condition, runs, ...names] = process.argv.slice(2);
  const drive = startLab({ mib: 4096 });
  const stop = CONDITIONS[condition](drive);
  try {
    for (const name of names.length > 0 ? names : Object.keys(CASES)) {
      const [prepare, addedUs, heals = false] = CASES[name];
      const runOnce = prepare(drive, `${drive.dir}/${name}`, addedUs);
      drive.healOnRead(heals);
      const [counts, seconds] = [{}, []];
      while (seconds.length < Number(runs)) {
        const startMs = performance.now();
        const outcome = await runOnce();
        counts[outcome] = (counts[outcome] ?? 0) + 1;
        seconds.push((performance.now() - startMs) / 1000);
      }
      console.log(condition, name, counts, `median ${median(seconds).toFixed(1)} s, load ${loadavg()[0]}`);
    }
  } finally {
    await stop();
    drive.stop();
  }
});
