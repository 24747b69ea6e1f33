import type Plot from 'uplot';
import type { Axis } from '../../model/figure.js';

const [MINUTE_S, HOUR_S, DAY_S] = [60, 3600, 86_400];
const DURATION_TICKS_S = [
  1,
  10,
  MINUTE_S,
  10 * MINUTE_S,
  HOUR_S,
  6 * HOUR_S,
  DAY_S,
  7 * DAY_S,
  30 * DAY_S,
  365 * DAY_S,
  3650 * DAY_S,
];
const DURATION_UNITS: [string, number][] = [
  ['y', 365 * DAY_S],
  ['d', DAY_S],
  ['h', HOUR_S],
  ['min', MINUTE_S],
  ['s', 1],
];
const LOG_TICK_SPACE_PX = { upright: 28, level: 60 };
const NUMBER = new Intl.NumberFormat('en', { maximumSignificantDigits: 4 });
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const DAY = new Intl.DateTimeFormat('en-GB', { day: 'numeric', month: 'short', timeZone: 'UTC' });

function isLogarithmic({ scale }: Axis): boolean {
  return scale === 'log' || scale === 'duration';
}

export function formatValue({ scale }: Axis, value: number): string {
  if (scale === 'time') return new Date(value).toISOString().slice(0, 19).replace('T', ' ');
  if (scale === 'share') return `${NUMBER.format(value * 100)}%`;
  if (scale !== 'duration') return (value < 100_000 ? NUMBER : COMPACT).format(value);
  const [unit, seconds] = DURATION_UNITS.find(([, seconds]) => value >= seconds) ?? ['s', 1];
  return `${Number((value / seconds).toFixed(1))} ${unit}`;
}

function formatTick(axis: Axis, value: number, stepMs: number): string {
  if (axis.scale !== 'time') return formatValue(axis, value);
  if (value % (DAY_S * 1000) === 0) return DAY.format(value);
  return new Date(value).toISOString().slice(11, stepMs < MINUTE_S * 1000 ? 19 : 16);
}

/** The finest set of round values that leaves room for its labels. */
function logTicks({ scale }: Axis, min: number, max: number, room: number): number[] {
  const decades = Array.from({ length: 18 }, (_, power) => 10 ** (power - 3));
  const round = [[1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8], [1, 2, 3, 5], [1, 3], [1]].map((steps) =>
    decades.flatMap((decade) => steps.map((step) => step * decade)),
  );
  const durations = [
    DURATION_TICKS_S.flatMap((tick) => [tick, 2 * tick]),
    DURATION_TICKS_S,
    DURATION_TICKS_S.filter((_, at) => at % 2 === 0),
  ];
  const choices = (scale === 'duration' ? durations : round).map((ticks) =>
    ticks.filter((tick) => tick >= min && tick <= max),
  );
  const ticks = choices.find(({ length }) => length <= room) ?? choices.at(-1) ?? [];
  return ticks.length > 0 ? ticks : [Math.sqrt(min * max)];
}

/** A vertical linear axis starts at zero, so that a slowdown is not exaggerated. */
export function scaleOf(axis: Axis, isUpright: boolean): Plot.Scale {
  const range = (_: Plot, min: number, max: number): [number, number] => {
    if (isLogarithmic(axis)) return [min / 1.2, max * 1.2];
    if (axis.scale === 'time') return min < max ? [min, max] : [min - 30_000, max + 30_000];
    if (isUpright) return [Math.min(0, min), axis.key === 'cumulative_fraction' ? 1 : 1.12 * max || 1];
    const margin = 0.05 * (max - min) || 0.5;
    return [min - margin, max + margin];
  };
  return { time: axis.scale === 'time', distr: isLogarithmic(axis) ? 3 : 1, range };
}

export function axisOf(axis: Axis, isUpright: boolean, colours: { text: string; grid: string }): Plot.Axis {
  const font = '12px system-ui, sans-serif';
  const roomIn = ({ width, height }: Plot): number =>
    isUpright ? height / LOG_TICK_SPACE_PX.upright : width / LOG_TICK_SPACE_PX.level - 1;
  return {
    ...(axis.scale === 'time' ? { size: 28 } : { label: axis.label, labelSize: 18, size: isUpright ? 50 : 26 }),
    ...(isLogarithmic(axis) && {
      splits: (plot, _index, min, max) => logTicks(axis, min, max, roomIn(plot)),
      filter: (_plot, ticks) => ticks,
    }),
    ...(axis.scale === 'count' && { incrs: [1, 2, 5, 10, 20, 50, 100, 500, 1e3, 1e4, 1e5, 1e6] }),
    font,
    labelFont: font,
    space: isUpright ? 28 : axis.scale === 'time' ? 64 : 48,
    stroke: colours.text,
    grid: { stroke: colours.grid, width: 1 },
    ticks: { show: false },
    values: (_plot, ticks, _index, _space, step) => ticks.map((tick) => formatTick(axis, tick, step)),
  };
}
