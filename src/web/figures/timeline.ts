import { AXES, type Chart, chartFigure, type Figure, type Series } from '../../model/figure.js';
import type { Episode, Finding } from '../../model/finding.js';
import { isAbout, knownOnsetOf } from '../../model/finding.js';
import { describeRanges, isRangeName, rangeNamed } from '../../model/range.js';
import type { Mode, RoundMode } from '../../model/reading.js';
import { groupBy, pointsOf, timeLine } from '../../stats/curves.js';
import type { Bucket, Period, SetupChange } from '../../store/history.js';

/** One drive over one period. */
export interface Timeline extends Period {
  buckets: Bucket[];
  episodes: Episode[];
  findings: Finding[];
  changes: SetupChange[];
}

const NO_PULSES =
  'There are no pulses in this period. They come about once a minute by default, unless they are switched off.';
/** More lines than this could not be told apart by their dashes. */
const MAX_NAMED_FILES = 4;
/** Bands closer together than this share of the period could not be seen apart. */
const BAND_RESOLUTION = 1 / 2000;

export function shortName(file: string): string {
  return isRangeName(file) ? describeRanges([rangeNamed(file)]) : file.split('/').at(-1) || file;
}

/** Returns a function that labels a file by its base name, or by its path if another file has the same base name. */
export function namer(files: readonly string[]): (file: string) => string {
  const baseNames = files.map(shortName);
  return (file) => (baseNames.filter((name) => name === shortName(file)).length > 1 ? file : shortName(file));
}

function lineOf(name: string, buckets: readonly Bucket[], figureOf: (bucket: Bucket) => number | null): Series {
  return { name, style: 'line', points: timeLine(pointsOf(buckets, (bucket) => [bucket.time, figureOf(bucket)])) };
}

function inMode({ buckets }: Timeline, mode: Mode): Bucket[] {
  return buckets.filter((bucket) => bucket.mode === mode);
}

function overTime(
  { fromMs, toMs, changes }: Timeline,
  slow: readonly Finding[] = [],
): Pick<Chart, 'x' | 'range' | 'marks'> {
  const marks = [
    ...changes.map(({ what, to, timeMs }) => ({ x: timeMs, label: `${what} ${to}` })),
    ...(onsetMarks(slow) ?? []),
  ];
  return { x: AXES.time, range: [fromMs, toMs], marks };
}

function episodeBands({ episodes, fromMs, toMs }: Timeline): Chart['bands'] {
  const spans: [number, number][] = [];
  for (const { startMs, durationMs } of episodes) {
    const last = spans.at(-1);
    if (last && startMs - last[1] < (toMs - fromMs) * BAND_RESOLUTION) last[1] = Math.round(startMs + durationMs);
    else spans.push([startMs, Math.round(startMs + durationMs)]);
  }
  return spans.length > 0 ? { label: 'episode', spans } : undefined;
}

export function onsetMarks(findings: readonly Finding[]): Chart['marks'] {
  return findings.flatMap((finding) => {
    if (!finding.onset || !('modes' in finding)) return [];
    return { x: Date.parse(finding.onset), label: knownOnsetOf(finding) ? 'onset' : 'first seen' };
  });
}

export function pulseFigure(timeline: Timeline): Figure {
  const pulses = inMode(timeline, 'pulse');
  const isSummed = pulses.some(({ meanMbPerS, minMbPerS }) => minMbPerS < 0.999 * meanMbPerS);
  const slowest: Series = { ...lineOf('slowest', isSummed ? pulses : [], (each) => each.minMbPerS), style: 'backdrop' };
  const series = [lineOf(isSummed ? 'mean' : 'pulse', pulses, (each) => each.meanMbPerS), slowest];
  return chartFigure(
    {
      name: 'timeline',
      title: 'Pulse throughput',
      caption: 'Short direct reads between the rounds. A dip that keeps coming back is a temporal slowdown.',
      missing: NO_PULSES,
    },
    { ...overTime(timeline), y: { ...AXES.throughput, label: 'pulse MB/s' }, series, bands: episodeBands(timeline) },
  );
}

export function tailFigure(timeline: Timeline): Figure {
  const pulses = inMode(timeline, 'pulse');
  return chartFigure(
    {
      name: 'tail-latency',
      title: 'Tail latency',
      caption: 'The slowest requests of the pulses. In an episode these rise while the median hardly moves.',
      missing: pulses.length > 0 ? 'The pulses have no tail latency.' : NO_PULSES,
    },
    {
      ...overTime(timeline),
      y: AXES.latency,
      series: [
        lineOf('mean p99', pulses, (each) => each.meanP99Us),
        { ...lineOf('highest', pulses, (each) => each.maxP99Us), style: 'backdrop' },
      ],
      bands: episodeBands(timeline),
    },
  );
}

/** One line for each file, with the slow ones picked out. */
function fileLines(
  buckets: readonly Bucket[],
  slow: readonly Finding[],
  figureOf: (bucket: Bucket) => number | null,
): Series[] {
  const byFile = groupBy(buckets, ({ file }) => file ?? '');
  const slowFiles = [...byFile.keys()].filter((file) => slow.some((finding) => isAbout(finding, file)));
  const nameOf = namer([...byFile.keys()]);
  return [...byFile].map(([file, own]): Series => {
    const noun = isRangeName(file) ? 'range' : 'file';
    const line = lineOf(slowFiles.length > MAX_NAMED_FILES ? `slow ${noun}s` : nameOf(file), own, figureOf);
    if (slowFiles.includes(file)) return line;
    return { ...line, name: slowFiles.length > 0 ? `other ${noun}s` : `each ${noun}`, style: 'backdrop' };
  });
}

export function ratioFigure(timeline: Timeline): Figure {
  const slow = timeline.findings.filter(({ kind }) => kind === 'permanent');
  return chartFigure(
    {
      name: 'ratio-to-young',
      title: 'Time taken, against young data',
      caption:
        'Files are read by turns with young data, so load and heat cancel out. A line that rises and stays up is a permanent slowdown.',
      missing: 'There is no comparison in this period.',
      isWide: true,
    },
    {
      ...overTime(timeline, slow),
      y: { key: 'latency_ratio', label: 'times as long' },
      series: fileLines(inMode(timeline, 'paired'), slow, (each) => each.meanRatio),
    },
  );
}

export function filesFigure(timeline: Timeline, mode: RoundMode): Figure {
  const slow = timeline.findings.filter((finding) => 'modes' in finding && finding.modes.includes(mode));
  const series = fileLines(inMode(timeline, mode), slow, (each) => each.meanMbPerS);
  return chartFigure(
    {
      name: `files-${mode}`,
      title: `Files, read ${mode}`,
      caption: 'One line for each file, read whole. It shows what a slowdown costs such reads.',
      missing: `No file has a usable ${mode} reading in this period.`,
    },
    { ...overTime(timeline, slow), y: AXES.throughput, series },
  );
}

export function temperatureFigure(timeline: Timeline): Figure {
  const [fullest = []] = [...groupBy(timeline.buckets, ({ file, mode }) => `${mode} ${file}`).values()].sort(
    (a, b) => b.length - a.length,
  );
  return chartFigure(
    {
      name: 'temperature',
      title: 'Temperature',
      caption: 'A hot drive throttles, and slows all its files together.',
      missing: 'The drive has reported no temperature in this period.',
    },
    {
      ...overTime(timeline),
      y: AXES.temperature,
      series: [lineOf('highest', fullest, (each) => each.maxTemperatureC)],
    },
  );
}

export function workloadFigure(timeline: Timeline): Figure {
  return chartFigure(
    {
      name: 'workload',
      title: 'Other programs’ I/O',
      caption: 'What the drive did for everything but ssdwatch. Readings are slower while it is busy.',
      missing: 'None was recorded in this period. It is sampled each minute, while ssdwatch itself is not reading.',
    },
    {
      ...overTime(timeline),
      y: AXES.throughput,
      series: [lineOf('reads and writes', inMode(timeline, 'passive'), (each) => each.meanMbPerS)],
    },
  );
}
