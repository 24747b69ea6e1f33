import { type Axis, type Figure, textOf } from '../../model/figure.js';
import type { Inventory } from '../../model/inventory.js';
import { formatTime } from '../../model/units.js';
import type { Characterization } from './characterize.js';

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
export function reportToJson(drives: readonly Characterization[], inventory: Inventory | null): object {
  return {
    inventory,
    findings: drives.flatMap(({ findings }) => findings),
    drives: drives.map(({ findings: _findings, conclusion, figures, onsets, ...rest }) => ({
      ...rest,
      conclusion: conclusion?.headline ?? null,
      figures: Object.values(figures).flat().map(figureToJson),
      onsets: onsets.map(({ finding, figures }) => ({ finding: finding.id, figures: figures.map(figureToJson) })),
    })),
  };
}
