// `trace` against `blkparse -d` followed by `btt`, on synthetic two-CPU captures.
import { appendFileSync } from 'node:fs';
import { randomFrom } from '../simulator/random.js';
import { record } from '../support/blktrace.js';
import { MAIN } from '../support/cli.js';
import { benchmark, measure, median } from './measure.js';

const REPEATS = 3;
const SHAPES = {
  'all events': ['queue', 'getRequest', 'insert', 'issue', 'complete'],
  'issues and completions': ['issue', 'complete'],
};

function writeCapture(prefix, events, actions) {
  const random = randomFrom(1);
  const [pending, sequences] = [
    [[], []],
    [0, 0],
  ];
  const requests = events / actions.length;
  for (let request = 1; request <= requests; request++) {
    for (const [step, action] of actions.entries()) {
      const cpu = Number(action === 'complete');
      const timeNs = request * 200_000 + (cpu ? Math.round(random.between(100_000, 190_000)) : step * 1000);
      pending[cpu].push(
        record({ action, timeNs, cpu, sequence: ++sequences[cpu], sector: request * 512, bytes: 262144 }),
      );
    }
    if (request % 10_000 > 0 && request < requests) continue;
    for (const cpu of [0, 1]) appendFileSync(`${prefix}.blktrace.${cpu}`, Buffer.concat(pending[cpu].splice(0)));
  }
}

await benchmark((cwd) => {
  const rows = [];
  for (const [shape, actions] of Object.entries(SHAPES)) {
    for (const events of [1e6, 1e7]) {
      const name = `capture-${rows.length}`;
      writeCapture(`${cwd}/${name}`, events, actions);
      const hasPeer = events === 1e6 && actions.length > 2;
      const peerRun = (flags) =>
        measure('sh', ['-c', `blkparse ${flags} -i ${name} -d merged >/dev/null && btt -i merged`], { cwd });
      const runs = Array.from({ length: REPEATS }, () => ({
        own: measure(process.execPath, [MAIN, 'trace', '--json', `${name}.blktrace.0`, `${name}.blktrace.1`], { cwd }),
        peer: hasPeer && peerRun(''),
        textless: hasPeer && peerRun('-O'),
      }));
      if (JSON.parse(runs[0].own.stdout).requests !== events / actions.length) throw new Error('requests were lost');
      const seconds = (side) => Number(median(runs.map((run) => run[side].seconds)).toFixed(2));
      const peer = hasPeer && {
        'blkparse + btt, s': seconds('peer'),
        'with -O, s': seconds('textless'),
        ratio: Number((seconds('own') / seconds('peer')).toFixed(2)),
      };
      rows.push({ shape, events, seconds: seconds('own'), MiB: Math.round(runs[0].own.mib), ...peer });
    }
  }
  console.table(rows);
});
