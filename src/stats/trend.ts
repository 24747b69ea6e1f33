import { DAY_MS } from '../model/units.js';
import { chunks } from './curves.js';
import { mean, sum } from './summary.js';

/** A compact history of a long series, oldest first. Each point is the mean of `valuesPerPoint` values. */
export interface Trend {
  timesMs: number[];
  values: number[];
  valuesPerPoint: number;
  valuesInLast: number;
}

/** Points merge in pairs as the series grows, until each is about a day or two long. Then the oldest are dropped. */
const POINTS = { most: 64, least: 8, longestMs: DAY_MS };
/** The least Student's t for a ramp's slope. It is high because the best of many onsets is taken, and noise drifts. */
const LEAST_T = 5;
/**
 * A ramp may have this many times the squared error of the best step, since by chance one of many steps fits a noisy
 * ramp a little better than the ramp does.
 */
const STEP_TOLERANCE = 1.25;

export function newTrend(): Trend {
  return { timesMs: [], values: [], valuesPerPoint: 1, valuesInLast: 1 };
}

export function addToTrend(trend: Trend, timeMs: number, value: number): void {
  const { timesMs, values } = trend;
  const last = values.length - 1;
  if (trend.valuesInLast < trend.valuesPerPoint) {
    const share = 1 / ++trend.valuesInLast;
    timesMs[last] = (timesMs[last] as number) * (1 - share) + timeMs * share;
    values[last] = (values[last] as number) * (1 - share) + value * share;
    return;
  }
  if (values.length === POINTS.most) {
    const isCoarse = timeMs - (timesMs[0] as number) > POINTS.most * POINTS.longestMs;
    const shortened = (list: number[]): number[] => (isCoarse ? list.slice(1) : chunks(list, 2).map(mean));
    Object.assign(trend, { timesMs: shortened(timesMs), values: shortened(values) });
    if (!isCoarse) trend.valuesPerPoint *= 2;
  }
  trend.timesMs.push(timeMs);
  trend.values.push(value);
  trend.valuesInLast = 1;
}

/** Least squares of `ys` on `xs`. */
function fit(xs: readonly number[], ys: readonly number[]): { slope: number; error: number; t: number } {
  const [meanX, meanY] = [mean(xs), mean(ys)];
  const spread = sum(xs.map((x) => (x - meanX) ** 2));
  const slope = sum(xs.map((x, at) => (x - meanX) * (ys[at] as number))) / spread;
  const error = sum(xs.map((x, at) => ((ys[at] as number) - meanY - slope * (x - meanX)) ** 2));
  return { slope, error, t: slope * Math.sqrt((spread * (xs.length - 2)) / error) };
}

/**
 * When a steady rise began that had reached `leastRise` by `untilMs`; undefined if there was none. It fits a level line
 * that bends upwards (a hinge), which must fit about as well as any single step does.
 */
export function rampOnsetMs(trend: Trend, untilMs: number, leastRise: number): number | undefined {
  // Drop the last point before `untilMs`, since its mean may include later values.
  const timesMs = trend.timesMs.filter((timeMs) => timeMs < untilMs).slice(0, -1);
  if (timesMs.length < POINTS.least) return undefined;
  const values = trend.values.slice(0, timesMs.length);
  const best = (shape: (sinceMs: number) => number): ReturnType<typeof fit> & { onsetMs: number } =>
    timesMs
      .slice(0, -2)
      .map((onsetMs) => ({
        onsetMs,
        ...fit(
          timesMs.map((timeMs) => shape(timeMs - onsetMs)),
          values,
        ),
      }))
      .reduce((one, other) => (other.error < one.error ? other : one));
  const [hinge, step] = [best((sinceMs) => Math.max(0, sinceMs)), best((sinceMs) => Number(sinceMs > 0))];
  const isRamp =
    hinge.t > LEAST_T &&
    hinge.error < STEP_TOLERANCE * step.error &&
    hinge.slope * (untilMs - hinge.onsetMs) >= leastRise;
  return isRamp ? Math.round(hinge.onsetMs) : undefined;
}
