import { AXES, chartFigure, type Figure, type Series } from '../../model/figure.js';
import type { Episode } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { cdfOf } from '../../stats/curves.js';
import { cdfOfHistogram, combined } from '../../stats/histogram.js';

type Group = [name: string, readings: readonly Reading[]];

/** Distributions of request latency where the readings hold them, and otherwise of each reading's median. */
export function latencyFigure(about: Pick<Figure, 'name' | 'title' | 'caption'>, groups: readonly Group[]): Figure {
  const hasRequests = groups.some(([, readings]) => readings.some((reading) => reading.latency_histogram));
  const series = groups.map(([name, readings]): Series => {
    const points = hasRequests
      ? cdfOfHistogram(combined(readings.flatMap((reading) => reading.latency_histogram ?? [])))
      : cdfOf(readings.map((reading) => reading.latency_p50_us || reading.latency_mean_us || undefined));
    return { name, style: 'line', points };
  });
  const caption = `${about.caption} ${hasRequests ? 'Every request counts.' : 'Each reading counts once, by its median.'}`;
  return chartFigure(
    { ...about, caption, missing: 'There are no usable readings with latencies.' },
    { x: AXES.latency, y: AXES.share, series },
  );
}

/** `pulses` and `episodes` are in time order. */
export function episodeLatencyFigure(pulses: readonly Reading[], episodes: readonly Episode[]): Figure {
  const [inside, outside]: [Reading[], Reading[]] = [[], []];
  let next = 0;
  for (const pulse of pulses) {
    const hasEnded = (episode?: Episode): boolean => !!episode && episode.startMs + episode.durationMs < pulse.time;
    while (hasEnded(episodes[next])) next++;
    (pulse.time >= (episodes[next]?.startMs ?? Number.POSITIVE_INFINITY) ? inside : outside).push(pulse);
  }
  const curve = (name: string, readings: Reading[], column: 'latency_p50_us' | 'latency_p99_us'): Series => ({
    name,
    style: 'line',
    points: inside.length > 0 ? cdfOf(readings.map((reading) => reading[column] || undefined)) : [],
  });
  const lack = inside.length > 0 ? 'The pulses have no latencies.' : 'No episode was found among the pulses.';
  return chartFigure(
    {
      name: 'episode-latency',
      title: 'Latency in and out of episodes',
      caption: 'Each pulse counts once. If only the p99 moves to the right, a few requests stall and the rest do not.',
      missing: pulses.length > 0 ? lack : 'There are no pulses, so episodes were not looked for.',
    },
    {
      x: AXES.latency,
      y: AXES.share,
      series: [
        curve('p99 outside', outside, 'latency_p99_us'),
        curve('p99 in episodes', inside, 'latency_p99_us'),
        curve('median outside', outside, 'latency_p50_us'),
        curve('median in episodes', inside, 'latency_p50_us'),
      ],
    },
  );
}
