import { type Axis, type Figure, textOf } from '../../model/figure.js';
import { formatTime } from '../../model/units.js';
import { speedsOf } from './aging.js';
import { verdictOfComparison } from './comparison.js';
import type { Report } from './document.js';

function figureToJson({ name, title, missing, chart, table }: Figure): object {
  const entry = ({ key, scale }: Axis, value: number): object => ({
    [key]: scale === 'time' ? formatTime(value) : value,
  });
  const series = chart?.series.map(({ name, points }) => ({
    name,
    points: points.flatMap(([x, y]) => (y === null ? [] : { ...entry(chart.x, x), ...entry(chart.y, y) })),
  }));
  return { name, title, missing, series, headings: table?.headings, rows: table?.rows.map((row) => row.map(textOf)) };
}

/** The document of `report --json`. */
export function reportToJson({ drives, notes, inventories }: Report): object {
  return {
    inventory: inventories.length === 1 ? inventories[0] : null,
    comparison: drives.length > 1 ? verdictOfComparison(drives) : null,
    notes,
    findings: drives.flatMap(({ findings }) => findings),
    drives: drives.map(({ findings: _findings, conclusion, figures, onsets, aging, changes, ...rest }) => ({
      ...rest,
      aging: aging.map((one) => ({ firmware: one.firmware, mode: one.mode, ...speedsOf(one) })),
      changes: changes.map(({ timeMs, ...change }) => ({ ...change, time: formatTime(timeMs) })),
      conclusion: conclusion?.headline ?? null,
      figures: Object.values(figures).flat().map(figureToJson),
      onsets: onsets.map(({ finding, figures }) => ({ finding: finding.id, figures: figures.map(figureToJson) })),
    })),
  };
}
