import { Detectors, replay } from '../detect/detectors.js';
import { SeriesReader } from '../formats/series-reader.js';
import { SavedText } from '../formats/text.js';
import { isUsable, type Reading } from '../model/reading.js';
import { formatDuration, plural } from '../model/units.js';
import { Sorter } from '../store/sorter.js';
import { fromFile, streamOf } from './input.js';
import { findingLines, type OutputOptions, printResult } from './output.js';

/** The readings of a series of any size, in time order. */
export function readSeries(path: string): Promise<Sorter> {
  return fromFile(path, async () => {
    const [text, series, sorter] = [new SavedText(), new SeriesReader(), new Sorter()];
    for await (const bytes of streamOf(path)) sorter.add(series.read(text.decode(bytes), false));
    sorter.add(series.read(text.decode(new Uint8Array()), true));
    return sorter;
  });
}

export async function analyze(path: string, options: OutputOptions): Promise<void> {
  const readings = await readSeries(path);
  const detectors = new Detectors();
  let [firstMs, lastMs, unusable] = [Number.POSITIVE_INFINITY, 0, 0];
  function* counted(): Generator<Reading> {
    for (const reading of readings) {
      [firstMs, lastMs] = [Math.min(firstMs, reading.time), reading.time];
      if (reading.mode !== 'passive' && !isUsable(reading)) unusable++;
      yield reading;
    }
  }
  const [findings, judged] = [replay(counted(), detectors), detectors.kindsJudged()];
  printResult({ findings, readings: readings.count, kinds_judged: judged }, options, () => {
    const scope = `${plural(readings.count, 'reading')} over ${formatDuration(lastMs - firstMs)}${unusable ? `, ${unusable} unusable` : ''}.`;
    if (findings.length > 0) return [scope, '', ...findingLines(findings)];
    return [
      scope,
      judged.length > 0
        ? `No findings. There was enough data to look for: ${judged.join(', ')}.`
        : 'Too little data to judge.',
    ];
  });
}
