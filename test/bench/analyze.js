// `analyze` on one and on ten simulated drive-years of rounds.
import { appendFileSync } from 'node:fs';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { rounds } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { MAIN } from '../support/cli.js';
import { benchmark, measure, median } from './measure.js';

const toTenths = (_name, value) => (typeof value === 'number' ? Math.round(value * 10) / 10 : value);

await benchmark((dir) => {
  const rows = [1, 10].map((years) => {
    const path = `${dir}/${years}.csv`;
    const readings = rounds(randomFrom(1), { days: 365 * years, hasLatency: true });
    appendFileSync(path, SERIES_HEADER);
    for (let from = 0; from < readings.length; from += 10_000) {
      appendFileSync(path, formatSeriesRows(JSON.parse(JSON.stringify(readings.slice(from, from + 10_000), toTenths))));
    }
    const runs = [1, 2, 3].map(() => measure(process.execPath, [MAIN, 'analyze', '--json', path]));
    return {
      years,
      rows: readings.length,
      seconds: Number(median(runs.map(({ seconds }) => seconds)).toFixed(2)),
      MiB: Math.round(runs[0].mib),
    };
  });
  console.table(rows);
});
