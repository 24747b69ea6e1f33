import { chartFigure, type Figure, type Series } from '../../model/figure.js';
import { type Histogram, type Reading, setupOf } from '../../model/reading.js';
import { DAY_MS, formatDuration, formatPercent, HOUR_MS, MINUTE_MS, round, SECOND_MS } from '../../model/units.js';
import { chunks, groupBy, pointsOf, thinned } from '../../stats/curves.js';
import { histogramOfSorted } from '../../stats/histogram.js';
import { ascending, mean, median } from '../../stats/summary.js';
import { correlation, ksRange, RUNS, relativeRange, variationByWindow } from '../../stats/variation.js';

export interface Variation {
  /** Which readings the windows are made of. */
  source: 'pulses' | 'rounds';
  windows: { window_s: number; windows: number; relative_range: number; rsd: number; ten_run_range: number }[];
  latency_ks_range: number | null;
  ks_throughput_correlation: number | null;
  trusted_benchmark_s: number | null;
  summary: string;
}

const WINDOWS_MS = [
  ...[1, 5, 20].map((seconds) => seconds * SECOND_MS),
  ...[1, 2, 5, 15, 30].map((minutes) => minutes * MINUTE_MS),
  ...[1, 2, 4, 8].map((hours) => hours * HOUR_MS),
  ...[1, 2, 7].map((days) => days * DAY_MS),
];
/**
 * A benchmark length is trusted if ten runs agree within this range. It is well under the 13% that a slowdown of
 * interest costs.
 */
const TRUSTED_RANGE = 0.05;
const MIN_PULSES = 100;
/** Without histograms, this many readings make one run's distribution. */
const READINGS_PER_RUN = 20;
const MIN_SETS_FOR_CORRELATION = 5;

/** Groups the readings by file and by the way in which they were taken. */
function alike(readings: readonly Reading[]): Reading[][] {
  return [...groupBy(readings, (reading) => `${setupOf(reading)} ${reading.file}`).values()];
}

function throughputs(readings: readonly Reading[]): number[] {
  return readings.map((reading) => reading.throughput_mb_per_s ?? 0);
}

function windowsOf(readings: readonly Reading[]): Variation['windows'] {
  // Each file has a speed of its own, which must not be counted as variation over time.
  const relative = alike(readings).flatMap((group) => {
    const usual = median(throughputs(group));
    return group.length > 1
      ? group.map(({ time, throughput_mb_per_s = 0 }) => [time, throughput_mb_per_s / usual])
      : [];
  });
  const points = pointsOf(relative, (point) => point);
  const paceMs = median(
    alike(readings).flatMap((group) => group.slice(1).map(({ time }, at) => time - (group[at]?.time ?? 0))),
  );
  return WINDOWS_MS.filter((windowMs) => windowMs >= 0.9 * paceMs).flatMap((windowMs) => {
    const variation = variationByWindow(points, windowMs);
    if (!variation) return [];
    return {
      window_s: windowMs / SECOND_MS,
      windows: variation.windows,
      relative_range: round(variation.relativeRange, 4),
      rsd: round(variation.rsd, 4),
      ten_run_range: round(variation.tenRunRange, 4),
    };
  });
}

/** For each set of ten consecutive runs, the K-S range of its latencies and the relative range of its throughput. */
function rangesOfSets(readings: readonly Reading[]): [number, number][] {
  const whole = readings.filter((reading) => reading.latency_histogram);
  const histogramOf = (run: Reading[]): Histogram =>
    run[0]?.latency_histogram ?? histogramOfSorted(ascending(run.map((reading) => reading.latency_p50_us ?? 0)));
  const sets = alike(whole.length > 0 ? whole : readings.filter((reading) => reading.latency_p50_us)).flatMap((group) =>
    chunks(chunks(group, whole.length > 0 ? 1 : READINGS_PER_RUN), RUNS),
  );
  return pointsOf(sets, (runs) => [
    round(ksRange(runs.map(histogramOf)), 4),
    round(relativeRange(runs.map((run) => mean(throughputs(run)))), 4),
  ]);
}

function summaryOf(windows: Variation['windows'], trustedS: number | null): string {
  const [shortest, longest] = [windows[0], windows.at(-1)];
  const length = (seconds: number): string => formatDuration(seconds * SECOND_MS);
  const agree = `ten runs agree within ${formatPercent(TRUSTED_RANGE)}`;
  if (!shortest || !longest) return 'There are too few readings to say how long a benchmark must run.';
  if (trustedS === null) {
    return `No length of benchmark up to ${length(longest.window_s)} can be trusted here: ten runs that long still differ by ${formatPercent(longest.ten_run_range)}.`;
  }
  return trustedS === shortest.window_s
    ? `A benchmark of ${length(trustedS)} is long enough for ${agree.replace('runs', 'runs to')}. Shorter ones cannot be judged from these readings.`
    : `A benchmark must run for ${length(trustedS)} before ${agree}.`;
}

/** Variation after Cao et al., FAST '17, from a drive's usable readings. */
export function variationOf(
  rounds: readonly Reading[],
  pulses: readonly Reading[],
): { variation: Variation; figures: Figure[] } {
  const spanMs = (readings: readonly Reading[]): number => (readings.at(-1)?.time ?? 0) - (readings[0]?.time ?? 0);
  const arePulsesEnough = pulses.length >= MIN_PULSES && spanMs(pulses) >= Math.min(7 * DAY_MS, spanMs(rounds) / 2);
  const source = arePulsesEnough || rounds.length === 0 ? 'pulses' : 'rounds';
  const windows = windowsOf(source === 'pulses' ? pulses : rounds);
  const trustedS = windows[windows.findLastIndex((each) => each.ten_run_range > TRUSTED_RANGE) + 1]?.window_s ?? null;
  const ranges = rangesOfSets([...rounds, ...pulses]);
  const pearson = ranges.length >= MIN_SETS_FOR_CORRELATION ? correlation(ranges) : Number.NaN;
  const variation: Variation = {
    source,
    windows,
    latency_ks_range: ranges.length > 0 ? round(median(ranges.map(([range]) => range)), 3) : null,
    ks_throughput_correlation: Number.isFinite(pearson) ? round(pearson, 2) : null,
    trusted_benchmark_s: trustedS,
    summary: summaryOf(windows, trustedS),
  };
  return {
    variation,
    figures: [
      windowFigure(variation),
      rangeFigure(
        variation,
        ranges,
        rounds.some((reading) => reading.latency_histogram),
      ),
    ],
  };
}

function windowFigure({ source, windows }: Variation): Figure {
  const line = (name: string, key: 'relative_range' | 'rsd' | 'ten_run_range'): Series => ({
    name,
    style: 'line',
    points: windows.map((each) => [each.window_s, each[key]]),
  });
  return chartFigure(
    {
      name: 'variation-by-window',
      title: 'Variation by window size',
      caption: `The mean throughput of the ${source} in each window. They only sample it, so a benchmark that reads without pause varies no more than this.`,
      missing: 'It needs ten windows, each with a reading.',
    },
    {
      x: { key: 'window_s', label: 'window', scale: 'duration' },
      y: { key: 'fraction_of_mean', label: 'share of the mean', scale: 'share' },
      series: [
        line('range of ten runs', 'ten_run_range'),
        line('relative range', 'relative_range'),
        line('RSD', 'rsd'),
      ],
    },
  );
}

function rangeFigure(
  { latency_ks_range, ks_throughput_correlation }: Variation,
  ranges: [number, number][],
  hasRequests: boolean,
): Figure {
  const caveat = hasRequests
    ? ''
    : ` Here a run is the medians of ${READINGS_PER_RUN} readings, so chance alone gives a K-S range near 0.4.`;
  const pearson = ks_throughput_correlation ?? 'unknown, for want of sets that differ';
  const found =
    ranges.length > 0 ? ` The median K-S range is ${latency_ks_range}, and the correlation is ${pearson}.` : '';
  return chartFigure(
    {
      name: 'latency-range',
      title: 'Throughput range against latency range',
      caption: `Each point is ten runs on one file. Their K-S range is the widest gap between two of their latency curves.${found}${caveat}`,
      missing: `It needs ten readings of one file with request latencies, or ${RUNS * READINGS_PER_RUN} with a median latency.`,
    },
    {
      x: { key: 'latency_ks_range', label: 'Kolmogorov-Smirnov range of latency' },
      y: { key: 'relative_range', label: 'range of throughput', scale: 'share' },
      series: [{ name: 'sets of ten runs', style: 'points', points: thinned(ranges) }],
    },
  );
}
