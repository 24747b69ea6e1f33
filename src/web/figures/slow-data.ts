import { unpackSlice } from '../../formats/survey-slice.js';
import type { Figure, Series } from '../../model/figure.js';
import { AXES, chartFigure } from '../../model/figure.js';
import { isRangeName } from '../../model/range.js';
import { isSlice } from '../../model/reading.js';
import { SLICES_PER_ESTIMATE } from '../../model/survey.js';
import { DAY_MS, DAY_S, round } from '../../model/units.js';
import { groupBy, pointsOf } from '../../stats/curves.js';
import { mean, median } from '../../stats/summary.js';
import type { ReadingFilter } from '../../store/filter.js';
import type { Period } from '../../store/history.js';
import type { Store } from '../../store/store.js';

/** A few hundred points are enough to draw a line. */
const MOST_SLICES = 600;
/** The curve of speed against age uses the latest `slices` survey slices, and each point needs `leastSamples`. */
const CURVE = { slices: SLICES_PER_ESTIMATE, leastSamples: 4 };

export function slowShareFigure({ readings }: Store, drive: ReadingFilter, period: Period): Figure {
  const slices = readings.sample({ ...drive, ...period, mode: 'survey' }, MOST_SLICES);
  const bySource = [...groupBy(slices, ({ file = '' }) => file)];
  const series = bySource.map(([source, own]): Series => {
    const points = pointsOf(own, ({ time, slow_share }) => [time, slow_share]);
    return { name: isRangeName(source) ? 'the device' : source, style: points.length > 1 ? 'line' : 'points', points };
  });
  return chartFigure(
    {
      name: 'slow-share',
      title: 'Slow data over time',
      caption:
        'The share of the data that reads slowly, from random samples of it. A line that rises shows that slowness is spreading.',
      missing: 'No data was surveyed in this period.',
      isWide: true,
    },
    {
      x: AXES.time,
      y: { key: 'slow_share', label: 'share that is slow', scale: 'share' },
      range: [period.fromMs, period.toMs],
      series,
    },
  );
}

/** The speed of the user's data at each age, with the reference as 1. */
export function dataSpeedByAge({ readings, history }: Store, drive: ReadingFilter): [ageS: number, speed: number][] {
  const filter = { ...drive, mode: 'survey' } as const;
  const latest = readings.latest({ ...filter, fromMs: (history.period(filter)?.toMs ?? 0) - DAY_MS }, CURVE.slices);
  const samples = latest.filter(isSlice).flatMap(({ survey_samples }) => unpackSlice(survey_samples).samples);
  // The first hour is one class, which a logarithmic axis shows at its middle.
  const aged = samples.flatMap(({ ageS, ratio }) => (ageS === undefined ? [] : { ageS: ageS || DAY_S / 48, ratio }));
  const bins = [...groupBy(aged, ({ ageS }) => Math.round(2 * Math.log2(ageS))).values()];
  return pointsOf(
    bins.filter(({ length }) => length >= CURVE.leastSamples),
    (bin) => [Math.round(median(bin.map(({ ageS }) => ageS))), round(1 / mean(bin.map(({ ratio }) => ratio)), 3)],
  );
}
