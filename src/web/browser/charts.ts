import type Plot from 'uplot';
import type { Chart, Point, Series } from '../../model/figure.js';
import { axisOf, formatValue, scaleOf } from './axes.js';

declare const uPlot: typeof Plot;

interface Look {
  colour: string;
  dash: number[];
  symbol: string;
}

/** Series differ by dash and symbol as well as by colour. */
const DASHES = [[], [7, 4], [2, 3], [9, 3, 2, 3]];
const SYMBOLS = ['●', '▲', '■', '◆'];
/** A line with no more points than this shows each of them. */
const FEW_POINTS = 12;
/** A point's value is shown if the cursor is within this distance, which is about the size of its symbol. */
const NEAR_PX = 4;
const MOST_READ_OUT = 6;

const plots = new Map<HTMLElement, Plot>();
let onZoom: ((fromMs: number, toMs: number, chart: HTMLElement) => void) | undefined;

function cssValue(name: string): string {
  return getComputedStyle(document.documentElement).getPropertyValue(name);
}

function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function looksOf(series: readonly Series[]): Look[] {
  const names = [...new Set(series.filter(({ style }) => style !== 'backdrop').map(({ name }) => name))];
  return series.map(({ name }) => {
    const at = names.indexOf(name) % DASHES.length;
    return {
      colour: cssValue(at < 0 ? '--backdrop' : `--series-${at}`),
      dash: DASHES[at] ?? [],
      symbol: SYMBOLS[at] ?? '•',
    };
  });
}

function keyOf({ name, style }: Series, { colour, dash, symbol }: Look): HTMLElement {
  const sample = Object.assign(document.createElement('canvas'), { width: 48, height: 24 });
  const pen = sample.getContext('2d') as CanvasRenderingContext2D;
  pen.scale(2, 2);
  Object.assign(pen, {
    strokeStyle: colour,
    fillStyle: colour,
    lineWidth: style === 'line' ? 2 : 1,
    textAlign: 'center',
  });
  pen.setLineDash(dash);
  if (style === 'points') pen.fillText(symbol, 12, 10);
  else pen.stroke(new Path2D('M0 6H24'));
  return element('li', '', sample, name);
}

function legendOf({ series, bands }: Chart, looks: readonly Look[]): HTMLElement {
  const keys = new Map(series.map((each, at) => [each.name, keyOf(each, looks[at] as Look)]));
  return element(
    'ul',
    'legend',
    ...keys.values(),
    ...(bands ? [element('li', '', element('i', 'band'), bands.label)] : []),
  );
}

/** uPlot has one y for each x, so points that share an x are moved apart by less than can be seen. */
function columnsOf(points: readonly Point[]): Plot.AlignedData {
  let last = Number.NEGATIVE_INFINITY;
  const xs = points.map(([x]) => {
    last = x > last ? x : last + (Math.abs(last) || 1) * 1e-12;
    return last;
  });
  return [xs, points.map(([, y]) => y)];
}

/** Draws within the plotting area, in CSS pixels. */
function paint(plot: Plot, draw: (pen: CanvasRenderingContext2D, heightPx: number) => void): void {
  const { ctx, bbox } = plot;
  const ratio = devicePixelRatio;
  ctx.save();
  ctx.translate(bbox.left, bbox.top);
  ctx.scale(ratio, ratio);
  ctx.beginPath();
  ctx.rect(0, -6, bbox.width / ratio + 4, bbox.height / ratio + 12);
  ctx.clip();
  Object.assign(ctx, { font: '11px system-ui, sans-serif', textAlign: 'center', textBaseline: 'middle', lineWidth: 1 });
  draw(ctx, bbox.height / ratio);
  ctx.restore();
}

function paintBands(plot: Plot, { bands }: Chart): void {
  paint(plot, (pen, heightPx) => {
    pen.fillStyle = cssValue('--band');
    for (const [from, to] of bands?.spans ?? []) {
      const leftPx = plot.valToPos(from, 'x');
      pen.fillRect(leftPx, 0, Math.max(1, plot.valToPos(to, 'x') - leftPx), heightPx);
    }
  });
}

function paintSymbolsAndMarks(plot: Plot, { y: upright, series, marks = [] }: Chart, looks: readonly Look[]): void {
  paint(plot, (pen, heightPx) => {
    for (const [at, { style, points }] of series.entries()) {
      const { colour, symbol } = looks[at] as Look;
      Object.assign(pen, { fillStyle: colour, globalAlpha: points.length > 100 ? 0.5 : 1 });
      for (const [index, [x, y]] of points.entries()) {
        const isAlone = typeof points[index - 1]?.[1] !== 'number' && typeof points[index + 1]?.[1] !== 'number';
        const isShown =
          style === 'points' || (points.length <= FEW_POINTS && upright.key !== 'cumulative_fraction') || isAlone;
        if (y !== null && isShown) pen.fillText(symbol, plot.valToPos(x, 'x'), plot.valToPos(y, 'y'));
      }
    }
    Object.assign(pen, {
      fillStyle: cssValue('--text'),
      strokeStyle: cssValue('--text'),
      globalAlpha: 1,
      textAlign: 'left',
    });
    pen.setLineDash([3, 3]);
    const rows = Array.from({ length: 3 }, () => ({ label: '', px: 0 }));
    for (const { x, label } of marks.toSorted((a, b) => a.x - b.x)) {
      const atPx = plot.valToPos(x, 'x');
      pen.stroke(new Path2D(`M${atPx} 0V${heightPx}`));
      // A label that has no room on the left of its line goes to the right of it, or to a row above.
      const widthPx = pen.measureText(label).width;
      const leftPx = atPx - widthPx - 4 >= 0 ? atPx - widthPx - 4 : atPx + 4;
      const row =
        rows.findIndex((end) => end.label === label && end.px > leftPx) >= 0
          ? -1
          : rows.findIndex((end) => end.px <= leftPx);
      if (row < 0) continue;
      pen.fillText(label, leftPx, heightPx - 10 - 14 * row);
      rows[row] = { label, px: leftPx + widthPx + 8 };
    }
  });
}

/** What a series has at x: the nearest value of a line that spans x, or the points that lie at it. */
function valuesAt(
  { name, style, points, labels }: Series,
  at: number,
  isNear: (x: number) => boolean,
): [string, number | null][] {
  const nearest = points.reduce((best, point) => (Math.abs(point[0] - at) < Math.abs(best[0] - at) ? point : best));
  if (labels)
    return points.flatMap(([x, value], index): [string, number | null][] =>
      isNear(x) ? [[labels[index] ?? name, value]] : [],
    );
  const isSpanned = style !== 'points' && (points[0]?.[0] ?? 0) <= at && at <= (points.at(-1)?.[0] ?? 0);
  return isSpanned || isNear(nearest[0]) ? [[name, nearest[1]]] : [];
}

/** Describes the values at x: those of the named series, or of one grey background line if there is no other series. */
function readOut(plot: Plot, { x, y, series }: Chart, at: number): string {
  const isNear = (other: number): boolean => Math.abs(plot.valToPos(other, 'x') - plot.valToPos(at, 'x')) <= NEAR_PX;
  const named = series.filter(({ style }) => style !== 'backdrop');
  const shown = named.length > 0 ? named : series.slice(0, 1).map((grey) => ({ ...grey, name: 'one of them' }));
  const values = shown.flatMap((one) => valuesAt(one, at, isNear));
  const texts = values
    .slice(0, MOST_READ_OUT)
    .map(([name, value]) => `${name} ${value === null ? '–' : formatValue(y, value)}`);
  if (values.length > MOST_READ_OUT) texts.push(`${values.length - MOST_READ_OUT} more`);
  return `${formatValue(x, at)}: ${texts.join(' · ') || '–'}`;
}

function optionsOf(chart: Chart, looks: readonly Look[], host: HTMLElement, output: HTMLElement): Plot.Options {
  const colours = { text: cssValue('--quiet'), grid: cssValue('--grid') };
  const isTimeline = chart.x.scale === 'time';
  const showValues = (plot: Plot): void => {
    const x = plot.data[0][plot.cursor.idx ?? -1];
    output.textContent = x === undefined ? '' : readOut(plot, chart, x);
  };
  const zoom = (plot: Plot): void => {
    const { left, width } = plot.select;
    if (width > 4) onZoom?.(plot.posToVal(left, 'x'), plot.posToVal(left + width, 'x'), host);
  };
  return {
    width: host.clientWidth,
    height: Number.parseInt(getComputedStyle(host).getPropertyValue('--chart-height'), 10),
    ms: 1,
    tzDate: (ms) => uPlot.tzDate(new Date(ms), 'Etc/UTC'),
    padding: [10, 18, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: isTimeline, setScale: !onZoom } },
    scales: {
      x: { ...scaleOf(chart.x, false), min: chart.range?.[0], max: chart.range?.[1] },
      y: scaleOf(chart.y, true),
    },
    axes: [axisOf(chart.x, false, colours), axisOf(chart.y, true, colours)],
    series: [
      {},
      ...chart.series.map(({ style }, at) => ({
        stroke: looks[at]?.colour,
        dash: looks[at]?.dash.map((length) => length * devicePixelRatio),
        width: { line: 1.75, backdrop: 1, points: 0 }[style],
        points: { show: false },
      })),
    ],
    hooks: {
      drawClear: [(plot) => paintBands(plot, chart)],
      draw: [(plot) => paintSymbolsAndMarks(plot, chart, looks)],
      setCursor: [showValues],
      setSelect: [zoom],
    },
  };
}

function moveCursor(plot: Plot, event: KeyboardEvent): void {
  const [xs] = plot.data;
  const step = { ArrowLeft: -1, ArrowRight: 1, Home: -xs.length, End: xs.length }[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  const from = plot.cursor.idx ?? (step > 0 ? -1 : xs.length);
  const index = Math.min(xs.length - 1, Math.max(0, from + step * Math.ceil(xs.length / 100)));
  plot.setCursor({ left: Math.max(0, plot.valToPos(xs[index] ?? 0, 'x')), top: 1 });
}

function draw(host: HTMLElement): void {
  const data = host.querySelector('script') as HTMLScriptElement;
  const chart: Chart = JSON.parse(data.text);
  // What is drawn later lies on top.
  chart.series.sort((a, b) => Number(b.style === 'backdrop') - Number(a.style === 'backdrop'));
  const looks = looksOf(chart.series);
  const output = element('output', 'quiet');
  plots.get(host)?.destroy();
  host.replaceChildren(data);
  const plot = new uPlot(
    optionsOf(chart, looks, host, output),
    uPlot.join(chart.series.map(({ points }) => columnsOf(points))),
    host,
  );
  host.append(legendOf(chart, looks), output);
  host.onkeydown = (event): void => moveCursor(plot, event);
  plots.set(host, plot);
}

/**
 * Draws the charts that have not been drawn yet. If `zoomTo` is given, dragging across a timeline calls it instead of
 * zooming the chart.
 */
export function drawCharts(zoomTo?: typeof onZoom): void {
  onZoom = zoomTo;
  for (const [host, plot] of plots) if (!host.isConnected && plots.delete(host)) plot.destroy();
  for (const host of document.querySelectorAll<HTMLElement>('.chart')) if (!plots.has(host)) draw(host);
}

function redraw(isPrinting = false): void {
  document.documentElement.classList.toggle('printing', isPrinting);
  for (const host of plots.keys()) draw(host);
}

new ResizeObserver(() => {
  for (const [host, plot] of plots)
    if (plot.width !== host.clientWidth) plot.setSize({ width: host.clientWidth, height: plot.height });
}).observe(document.documentElement);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () =>
  redraw(document.documentElement.classList.contains('printing')),
);
addEventListener('beforeprint', () => redraw(true));
addEventListener('afterprint', () => redraw());
