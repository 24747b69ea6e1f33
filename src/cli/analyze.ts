import { Detectors, replay } from '../detect/detectors.js';
import { printable } from '../formats/text.js';
import type { Cell } from '../model/figure.js';
import { isUsable, type Reading } from '../model/reading.js';
import { formatDuration, plural } from '../model/units.js';
import { coloured, findingLines, type OutputOptions, printResult, table, whole } from './output.js';
import { readSeries } from './series.js';

/**
 * A series with at most this many readings is listed. It may be too short to judge, like the output of a bundle's fio
 * jobs, but is still worth looking at.
 */
const MOST_LISTED_READINGS = 40;

export async function analyze(paths: string[], options: OutputOptions): Promise<void> {
  const { readings, notes } = await readSeries(paths);
  const rows: Cell[][] = [];
  const detectors = new Detectors();
  let [firstMs, lastMs, count, unusable] = [Number.POSITIVE_INFINITY, 0, 0, 0];
  function* counted(): Generator<Reading> {
    for (const reading of readings) {
      [firstMs, lastMs] = [Math.min(firstMs, reading.time), reading.time];
      if (reading.mode !== 'passive' && !isUsable(reading)) unusable++;
      const { file, mode, source, throughput_mb_per_s, error } = reading;
      if (++count <= MOST_LISTED_READINGS) rows.push([file, mode, source, whole(throughput_mb_per_s), error]);
      yield reading;
    }
  }
  const [findings, judged] = [replay(counted(), detectors), detectors.kindsJudged()];
  printResult({ findings, readings: count, kinds_judged: judged, notes: [...notes] }, options, () => {
    const scope = `${plural(count, 'reading')} over ${formatDuration(lastMs - firstMs)}${unusable ? `, ${unusable} unusable` : ''}.`;
    const remarks = [...notes].map((note) => coloured('dim', printable(note)));
    if (findings.length > 0) return [scope, ...remarks, '', ...findingLines(findings)];
    if (judged.length > 0)
      return [scope, ...remarks, `No findings. There was enough data to look for: ${judged.join(', ')}.`];
    const isListed = notes.size > 0 && count > 0 && count <= MOST_LISTED_READINGS;
    const listed = isListed ? table(['file', 'mode', 'how', 'MB/s', 'error'], rows) : [];
    return [scope, ...remarks, ...listed, 'Too little data to judge.'];
  });
}
