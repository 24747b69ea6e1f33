// What the page, the report and the studies show, apart from how it is drawn.

export interface Axis {
  /** Names the values in JSON, and ends in their unit. */
  key: string;
  label: string;
  /** A time is in epoch milliseconds, a duration in seconds and a share in fractions. Durations are spaced as `log`. */
  scale?: 'time' | 'log' | 'duration' | 'share' | 'count';
}

/** A null breaks the line. */
export type Point = [x: number, y: number | null];

export interface Series {
  name: string;
  /** `backdrop` is a thin grey line among many. */
  style: 'line' | 'points' | 'backdrop';
  /** In ascending order of x. */
  points: Point[];
  /** What each point stands for, where they are different things. */
  labels?: string[];
}

export interface Chart {
  x: Axis;
  y: Axis;
  series: Series[];
  range?: [from: number, to: number];
  /** Vertical lines. */
  marks?: { x: number; label: string }[];
  /** Shaded ranges of x. */
  bands?: { label: string; spans: [from: number, to: number][] };
}

export interface RichCell {
  text: string;
  link?: string;
  /** 0 to 3: how darkly the cell is shaded. */
  heat?: number;
  /** The verdict whose colour the text has. */
  tone?: string;
}

export type Cell = string | number | undefined;

export interface Table {
  headings: string[];
  rows: (Cell | RichCell)[][];
}

export interface Figure {
  name: string;
  title: string;
  /** How to read it. */
  caption: string;
  /** Text that says what data is missing, shown in place of a chart or table. */
  missing?: string;
  chart?: Chart;
  table?: Table;
  isWide?: boolean;
}

export function textOf(cell: Cell | RichCell): Cell {
  return typeof cell === 'object' ? cell.text : cell;
}

/** Leaves out the series that are empty, and says what is `missing` if all are. */
export function chartFigure(about: Omit<Figure, 'chart'> & { missing: string }, chart: Chart): Figure {
  const { missing, ...rest } = about;
  const series = chart.series.filter(({ points }) => points.length > 0);
  return series.length > 0 ? { ...rest, chart: { ...chart, series } } : about;
}

/** A list with the table's figure, or an empty list if the table has no rows. */
export function tableFigures(name: string, title: string, table: Table): Figure[] {
  return table.rows.length > 0 ? [{ name, title, caption: '', table, isWide: true }] : [];
}

export const AXES = {
  time: { key: 'time', label: 'time (UTC)', scale: 'time' },
  throughput: { key: 'throughput_mb_per_s', label: 'MB/s' },
  latency: { key: 'latency_us', label: 'latency (µs)', scale: 'log' },
  share: { key: 'cumulative_fraction', label: 'share at or below', scale: 'share' },
  age: { key: 'age_s', label: 'age of the data', scale: 'duration' },
  offset: { key: 'offset_gib', label: 'place on the device (GiB)' },
  temperature: { key: 'temperature_c', label: '°C' },
} as const satisfies Record<string, Axis>;

/** The result of an experiment, for the terminal and for HTML alike. */
export interface Presentation {
  title: string;
  conclusions: string[];
  figures: Figure[];
  notes: string[];
}
