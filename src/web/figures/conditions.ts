import { AXES, chartFigure, type Figure, type Series } from '../../model/figure.js';
import { type Reading, ROUND_MODES } from '../../model/reading.js';
import { SECOND_MS } from '../../model/units.js';
import { binnedMedians, groupBy, pointsOf } from '../../stats/curves.js';

/** For each mode, the median throughput in each bin of some quantity. */
export function mediansByMode(
  rounds: readonly Reading[],
  style: Series['style'],
  quantityOf: (reading: Reading) => number | undefined,
  binOf: (quantity: number) => number,
): Series[] {
  return ROUND_MODES.map((mode) => {
    const own = rounds.filter((reading) => reading.mode === mode);
    const points = pointsOf(own, (reading) => [quantityOf(reading), reading.throughput_mb_per_s]);
    return { name: mode, style, points: binnedMedians(points, binOf) };
  });
}

export function ageFigure(rounds: readonly Reading[]): Figure {
  const ageS = ({ time, written_at }: Reading): number | undefined =>
    written_at === undefined ? undefined : Math.max(1, Math.round((time - written_at) / SECOND_MS));
  const byFirmware = [...groupBy(rounds, ({ firmware }) => firmware)];
  return chartFigure(
    {
      name: 'throughput-by-age',
      title: 'Throughput against data age',
      caption: 'The median of all files at each age. A fall to the right means that most data slows as it ages.',
      missing: 'No usable reading of a round says when its data was written.',
    },
    {
      x: AXES.age,
      y: AXES.throughput,
      series: byFirmware.flatMap(([firmware, own]) =>
        mediansByMode(own, 'line', ageS, (age) => Math.round(4 * Math.log2(age))).map((line) =>
          byFirmware.length > 1 ? { ...line, name: `${line.name}, firmware ${firmware ?? 'unknown'}` } : line,
        ),
      ),
    },
  );
}

export function heatFigure(rounds: readonly Reading[]): Figure {
  return chartFigure(
    {
      name: 'throughput-by-temperature',
      title: 'Throughput against temperature',
      caption: 'The median of all files at each degree. A fall to the right suggests throttling.',
      missing: 'No usable reading of a round has a temperature.',
    },
    {
      x: AXES.temperature,
      y: AXES.throughput,
      series: mediansByMode(rounds, 'points', (each) => each.temperature_c, Math.round),
    },
  );
}
