import { release } from 'node:os';
import { type Presentation, tableFigures } from '../../model/figure.js';
import { formatPercent, plural } from '../../model/units.js';
import { median } from '../../stats/summary.js';
import type { Levels } from './configurations.js';
import type { Spread, StabilityStudy } from './stability.js';
import type { WorkloadName } from './workloads.js';

const SPREAD_HEADINGS = ['ops/s', 'relative range', 'RSD'];

function cellsOf({ mean_ops_per_s, relative_range, rsd }: Spread): (string | number)[] {
  return [mean_ops_per_s, formatPercent(relative_range), formatPercent(rsd)];
}

function nameOf({ fs, ...settings }: Levels): string {
  return [fs, ...Object.entries(settings).map(([name, level]) => `${name.replace('_bytes', '')}=${level}`)].join(' ');
}

export function presentStability(
  { configurations, factors, remedies }: StabilityStudy,
  workload: WorkloadName,
): Presentation {
  const ranges = configurations.map(({ relative_range }) => relative_range);
  const [before, withoutLazy, withAll] = [0, 1, -1].map((at) => formatPercent(remedies.at(at)?.relative_range ?? 0));
  const conclusions = [
    `On Linux ${release()}, ${plural(configurations[0]?.runs.length ?? 0, 'run')} of the ${workload} workload differ by ` +
      `${formatPercent(median(ranges))} in the median configuration, and by ${formatPercent(Math.max(...ranges))} in the worst.`,
    remedies.length > 0 &&
      `On ext4, the range was ${before} as it comes, ${withoutLazy} without lazy initialization, and ${withAll} with all three remedies.`,
  ];
  return {
    title: 'Stability of file systems',
    conclusions: conclusions.filter((line) => line !== false),
    notes: [
      'A loop device is not the drive: these runs time the file system, the page cache and the host’s own noise.',
      'The relative range is the fastest run less the slowest, over their mean. From few runs and configurations, it and the shares are rough.',
      'On a hard disk, Cao et al. brought a range of 47% to 22% without lazy initialization, and to 2% with all remedies.',
    ],
    figures: [
      ...tableFigures('configurations', 'Configurations', {
        headings: ['configuration', ...SPREAD_HEADINGS],
        rows: configurations.map((one) => [nameOf(one.levels), ...cellsOf(one)]),
      }),
      ...tableFigures('factors', 'What matters', {
        headings: ['factor', 'share of the variance in RSD', 'in speed'],
        rows: factors.map((one) => [
          `${one.fs ?? ''} ${one.name}`.trim(),
          ...[one.sensitivity, one.speed_sensitivity].map((share) =>
            share === null ? 'too few to tell' : formatPercent(share),
          ),
        ]),
      }),
      ...tableFigures(
        'remedies',
        `Remedies, each on top of the last, on ${remedies[0] ? nameOf(remedies[0].levels) : ''}`,
        {
          headings: ['remedy', ...SPREAD_HEADINGS],
          rows: remedies.map((one) => [one.name, ...cellsOf(one)]),
        },
      ),
    ],
  };
}
