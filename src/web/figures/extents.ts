import { AXES, chartFigure, type Figure } from '../../model/figure.js';
import type { Reading } from '../../model/reading.js';
import { cdfOf, pointsOf, thinned } from '../../stats/curves.js';
import { cdfOfHistogram, combined } from '../../stats/histogram.js';
import { mediansByMode } from './conditions.js';

// The figures of section 3.3 of Borge's thesis. Each function takes usable round readings.

export function extentCountFigure(rounds: readonly Reading[]): Figure {
  return chartFigure(
    {
      name: 'throughput-by-extents',
      title: 'Throughput against extent count',
      caption: 'The median at each count. With an intrinsic slowdown, buffered reads fall to the right.',
      missing: 'No reading has a count of extents.',
    },
    {
      x: { key: 'extents', label: 'extents in the file', scale: 'count' },
      y: AXES.throughput,
      series: mediansByMode(
        rounds,
        'points',
        ({ extents }) => extents,
        (extents) => Math.round(32 * Math.log(extents)),
      ),
    },
  );
}

export function extentStartFigure(rounds: readonly Reading[]): Figure {
  const fragmented = rounds.filter((reading) => reading.extent_start_histogram);
  const starts = fragmented.flatMap((reading) => reading.extent_start_histogram ?? []);
  const all = fragmented.flatMap((reading) => reading.latency_histogram ?? []);
  const hasRequests = rounds.some((reading) => reading.latency_histogram);
  return chartFigure(
    {
      name: 'extent-start-latency',
      title: 'Latency at extent starts and after',
      caption: 'Requests of buffered reads. On a healthy drive the two curves lie together.',
      missing: hasRequests
        ? 'It needs a buffered reading of a file with several extents. Track a fragmented file to get one.'
        : 'It needs buffered readings with the latency of each request, which a series does not hold.',
    },
    {
      x: AXES.latency,
      y: AXES.share,
      series: [
        { name: 'after', style: 'line', points: cdfOfHistogram(combined(all, starts)) },
        { name: 'at extent starts', style: 'line', points: cdfOfHistogram(combined(starts)) },
      ],
    },
  );
}

export function recoveryFigure(rounds: readonly Reading[]): Figure {
  const wasExamined = rounds.some((reading) => reading.extent_start_loss !== undefined);
  return chartFigure(
    {
      name: 'recovery-lengths',
      title: 'Recovery lengths',
      caption: 'How many requests a slow start lasts, in the median extent of each reading that had slow starts.',
      missing: wasExamined
        ? 'No reading had slow extent starts, so there was nothing to recover from.'
        : 'It needs a buffered reading of a file with five or more extents.',
    },
    {
      x: { key: 'recovery_requests', label: 'requests until latency is normal', scale: 'count' },
      y: AXES.share,
      series: [{ name: 'readings', style: 'line', points: cdfOf(rounds.map((reading) => reading.recovery_requests)) }],
    },
  );
}

export function overlapFigure(rounds: readonly Reading[]): Figure {
  const buffered = rounds.filter(({ mode }) => mode === 'buffered');
  const points = thinned(pointsOf(buffered, (reading) => [reading.overlap_imbalance_us, reading.latency_mean_us]));
  return chartFigure(
    {
      name: 'overlap-imbalance',
      title: 'Latency against overlap imbalance',
      caption: 'Imbalance is how unequally a request overlaps the one before it and the one after.',
      missing: 'It needs buffered readings that were traced in the block layer, with two requests in flight.',
    },
    {
      x: { key: 'overlap_imbalance_us', label: 'mean imbalance (µs)' },
      y: { key: 'latency_mean_us', label: 'mean latency (µs)' },
      series: [{ name: 'buffered readings', style: 'points', points }],
    },
  );
}
