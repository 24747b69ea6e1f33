import type { Chart } from '../model/figure.js';
import { formatDuration, SECOND_MS } from '../model/units.js';
import { coloured } from './output.js';

const [COLUMNS, ROWS] = [64, 13];
const SYMBOLS = ['•', 'x'];

/**
 * Draws a scatter plot as text. The x axis is linear over the chart's `range` if it has one, and is otherwise a
 * duration on a logarithmic scale.
 */
export function scatterLines({ x: level, y: upright, series, range }: Chart): string[] {
  const all = series.flatMap(({ points }) => points);
  const placeOf = range ? (x: number): number => x : Math.log;
  const logs = all.map(([x]) => Math.log(x));
  const [from, to] = range ?? [Math.min(...logs) - 0.1, Math.max(...logs) + 0.1];
  const top = Math.max(...all.map(([, y]) => y ?? 0));
  const grid = Array.from({ length: ROWS }, () => new Array<string>(COLUMNS).fill(' '));
  const symbolOf = (at: number): string => (at > 0 ? coloured('red', SYMBOLS[1] ?? '') : (SYMBOLS[0] ?? ''));
  for (const [at, { points }] of series.entries()) {
    for (const [x, y] of points) {
      const row = grid[Math.round((1 - (y ?? 0) / top) * (ROWS - 1))] ?? [];
      row[Math.round(((placeOf(x) - from) / (to - from)) * (COLUMNS - 1))] = symbolOf(at);
    }
  }
  const labelOf = (row: number): string => (row % 4 === 0 ? String(Math.round(top * (1 - row / (ROWS - 1)))) : '');
  const ages = [0, 0.25, 0.5, 0.75, 1]
    .map((share) => from + share * (to - from))
    .map((at) => (range ? String(Number(at.toPrecision(3))) : formatDuration(Math.exp(at) * SECOND_MS)));
  return [
    upright.label.padStart(6),
    ...grid.map((cells, row) => `${labelOf(row).padStart(6)} │${cells.join('')}`.trimEnd()),
    `       └${'┬'.padEnd(COLUMNS / 4, '─').repeat(4)}┬`,
    `      ${ages.map((age) => age.padEnd(COLUMNS / 4)).join('')}`.trimEnd(),
    `        ${[level.label, ...series.map(({ name }, at) => `${symbolOf(at)} ${name}`)].join('    ')}`,
  ];
}
