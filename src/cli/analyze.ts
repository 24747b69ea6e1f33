import { Detectors, replay } from '../detect/detectors.js';
import { parseSeries } from '../formats/series-reader.js';
import { isUsable, type Reading } from '../model/reading.js';
import { formatDuration, MIB, plural } from '../model/units.js';
import { fromFile, readText } from './input.js';
import { findingLines, type OutputOptions, printResult } from './output.js';

/** The longest string that Node can hold, which is some forty drive-years of rounds. */
const MAX_SERIES_BYTES = 500 * MIB;

export function readSeries(path: string): Promise<Reading[]> {
  return fromFile(path, async () => parseSeries(await readText(path, MAX_SERIES_BYTES)));
}

export async function analyze(path: string, options: OutputOptions): Promise<void> {
  const readings = await readSeries(path);
  const detectors = new Detectors();
  const findings = replay(readings, detectors);
  const judged = detectors.kindsJudged();
  printResult({ findings, readings: readings.length, kinds_judged: judged }, options, () => {
    const spanMs = (readings.at(-1)?.time ?? 0) - (readings[0]?.time ?? 0);
    const unusable = readings.filter((reading) => reading.mode !== 'passive' && !isUsable(reading)).length;
    const scope = `${plural(readings.length, 'reading')} over ${formatDuration(spanMs)}${unusable ? `, ${unusable} unusable` : ''}.`;
    if (findings.length > 0) return [scope, '', ...findingLines(findings)];
    return [
      scope,
      judged.length > 0
        ? `No findings. There was enough data to look for: ${judged.join(', ')}.`
        : 'Too little data to judge.',
    ];
  });
}
