import { availableParallelism, release } from 'node:os';
import { AXES, chartFigure, type Presentation, tableFigures } from '../../model/figure.js';
import { formatBytes, formatPercent, KIB, plural } from '../../model/units.js';
import { cdfOf } from '../../stats/curves.js';
import type { FileSystemType } from '../scratch-fs.js';
import type { AllocationStudy, Factor } from './allocation.js';

/** A tenth of the runs are in the tail, and a level needs several of those to stand out. */
const ENOUGH_RUNS = 300;
const PAPER_FOUND: Partial<Record<FileSystemType, string>> = {
  ext4: "a tenth of ext4's runs spread over 10 GB",
  xfs: "XFS's 90th percentile at 2 MB",
};

function tailLevels({ name, tail_levels }: Factor): string {
  const label = (level: string | number): string =>
    name.endsWith('Size') ? formatBytes(Number(level)) : String(level);
  return tail_levels.map(({ level, runs, tail_runs }) => `${label(level)} (${tail_runs} of ${runs})`).join(', ');
}

export function presentAllocation(study: AllocationStudy, type: FileSystemType): Presentation {
  const { factors, runs, d_span_p50_bytes, d_span_p90_bytes, d_span_max_bytes } = study;
  const [median, tail, most] = [d_span_p50_bytes, d_span_p90_bytes, d_span_max_bytes].map(formatBytes);
  const notes = [
    'The d-span runs from the first block of a file to its last. Of two files, the wider counts.',
    `On Linux 3.12, He et al. found ${PAPER_FOUND[type]}.`,
    runs.length < ENOUGH_RUNS && `With fewer than ${ENOUGH_RUNS} runs, the shares are rough and few levels stand out.`,
    availableParallelism() < 2 && 'Only one CPU is available, so CPUCount did not vary.',
  ];
  return {
    title: `Block allocation on ${type}`,
    conclusions: [
      `In ${plural(runs.length, 'run')} on Linux ${release()}, a file of at most 256 KiB spans ${median} at the median, ${tail} at the 90th percentile, and ${most} at most.`,
    ],
    notes: notes.filter((note) => note !== false),
    figures: [
      chartFigure(
        { name: 'd-span', title: 'd-span', caption: 'Each run counts once.', missing: '', isWide: true },
        {
          x: { key: 'd_span_kib', label: 'd-span (KiB)', scale: 'log' },
          y: AXES.share,
          series: [{ name: 'runs', style: 'line', points: cdfOf(runs.map(({ d_span_bytes }) => d_span_bytes / KIB)) }],
        },
      ),
      ...tableFigures('factors', 'What spreads a file', {
        headings: ['factor', 'share of the variance', 'levels that lead to the tail'],
        rows: factors.map((factor) => [factor.name, formatPercent(factor.sensitivity), tailLevels(factor)]),
      }),
    ],
  };
}
