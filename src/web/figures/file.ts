import { AXES, chartFigure, type Figure, type Series } from '../../model/figure.js';
import type { Finding } from '../../model/finding.js';
import { type Reading, ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { cdfOf, pointsOf, timeLine } from '../../stats/curves.js';
import { lowerQuartile } from '../../stats/summary.js';
import type { Period } from '../../store/history.js';
import { latencyFigure } from './latency.js';
import { onsetMarks } from './timeline.js';

// Each function takes the usable round readings of one file, or of a whole drive for a drive-wide finding.

export function throughputFigure(rounds: readonly Reading[], findings: readonly Finding[], period?: Period): Figure {
  const line = (name: string, mode: RoundMode, column: 'throughput_mb_per_s' | 'baseline_mb_per_s'): Series => {
    const points = pointsOf(rounds, (reading) => [reading.time, reading.mode === mode ? reading[column] : undefined]);
    return { name, style: column === 'baseline_mb_per_s' ? 'backdrop' : 'line', points: timeLine(points) };
  };
  return chartFigure(
    {
      name: 'throughput',
      title: 'Throughput',
      caption: 'Direct reads keep several requests in flight, which can hide a slowdown that buffered reads show.',
      missing: 'There is no usable buffered or direct reading in this period.',
      isWide: true,
    },
    {
      x: AXES.time,
      y: AXES.throughput,
      range: period && [period.fromMs, period.toMs],
      series: [
        ...ROUND_MODES.map((mode) => line(mode, mode, 'throughput_mb_per_s')),
        ...ROUND_MODES.map((mode) => line('expected if healthy', mode, 'baseline_mb_per_s')),
      ],
      marks: onsetMarks(findings),
    },
  );
}

/**
 * A finding ends only once its recovery has been proven, so its last readings are healthy ones. They are cut off at the
 * point that best divides slow readings from fast ones.
 */
function untilCure(readings: readonly Reading[], mode: RoundMode, finding: Finding): readonly Reading[] {
  if (finding.resolution !== 'recovered' && !finding.recovering) return readings;
  const own = readings.filter((reading) => reading.mode === mode);
  const slowMbPerS =
    finding.kind === 'permanent' && finding.modes[0] === mode && finding.modes.length === 1
      ? finding.after_mb_per_s
      : lowerQuartile(own.map((reading) => reading.throughput_mb_per_s ?? 0));
  const limit = slowMbPerS / Math.sqrt(1 - finding.loss);
  let [lead, bestLead, lastSlowMs] = [0, 0, Number.POSITIVE_INFINITY];
  for (const { time, throughput_mb_per_s = 0 } of own) {
    lead += throughput_mb_per_s < limit ? 1 : -1;
    if (lead > bestLead) [bestLead, lastSlowMs] = [lead, time];
  }
  return readings.filter(({ time }) => time <= lastSlowMs);
}

/** The distributions before an onset and after it (thesis 3.5), of the data that slowed and while it was slow. */
export function beforeAndAfterFigures(rounds: readonly Reading[], finding: Finding & { modes: RoundMode[] }): Figure[] {
  const onsetMs = Date.parse(finding.onset ?? '');
  const endMs = finding.resolved_at ? Date.parse(finding.resolved_at) : Number.POSITIVE_INFINITY;
  const [mode = 'buffered'] = finding.modes;
  const slow = untilCure(
    rounds.filter(({ time }) => time >= onsetMs && time < endMs),
    mode,
    finding,
  );
  const isSameData = ({ written_at }: Reading): boolean => !finding.file || written_at === slow[0]?.written_at;
  const sides = (of: RoundMode): [string, Reading[]][] =>
    Object.entries({ before: rounds.filter(({ time }) => time < onsetMs), after: slow }).map(([side, readings]) => [
      `${of}, ${side}`,
      readings.filter((reading) => reading.mode === of && isSameData(reading)),
    ]);
  const series = ROUND_MODES.flatMap(sides).map(
    ([name, readings]): Series => ({
      name,
      style: 'line',
      points: cdfOf(readings.map((each) => each.throughput_mb_per_s)),
    }),
  );
  return [
    chartFigure(
      {
        name: 'onset-throughput',
        title: 'Throughput before and after',
        caption: 'Each reading counts once. The further a curve has moved to the left, the more was lost.',
        missing: 'There is no usable reading around the onset.',
      },
      { x: AXES.throughput, y: AXES.share, series },
    ),
    latencyFigure(
      {
        name: 'onset-latency',
        title: 'Latency before and after',
        caption: 'If the whole curve has moved to the right, all requests got slower and not just a few.',
      },
      sides(mode),
    ),
  ];
}
