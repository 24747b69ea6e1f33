import { AXES, chartFigure, type Presentation, type Series, tableFigures } from '../../model/figure.js';
import { plural, round } from '../../model/units.js';
import { median } from '../../stats/summary.js';
import type { FileSystemType } from '../scratch-fs.js';
import { type CreateStudy, FILES, RUNS, SLOW } from './create.js';

export function presentCreate({ structural, by_chance, files }: CreateStudy, type: FileSystemType): Presentation {
  const having = (isStructural: boolean): typeof files =>
    files.filter(({ number }) => structural.includes(number) === isStructural);
  const series = (name: string, isStructural: boolean): Series => ({
    name,
    style: 'points',
    points: having(isStructural).map(({ number, latency_us }) => [number, latency_us]),
  });
  const usualUs = Math.round(median(files.map(({ latency_us }) => latency_us)));
  return {
    title: `File creation on ${type}`,
    conclusions: [
      `Of ${FILES} creations, ${structural.length} ${structural.length === 1 ? 'is' : 'are'} slow for a structural reason. The usual one takes ${usualUs} µs.`,
    ],
    notes: [
      `Structural means ${SLOW.ratio} times as slow as its neighbours in ${SLOW.structuralRuns} or more of ${RUNS} runs, each on a new file system.`,
      `${plural(by_chance, 'other creation')} of all ${FILES * RUNS} ${by_chance === 1 ? 'was' : 'were'} as slow by chance.`,
    ],
    figures: [
      chartFigure(
        {
          name: 'creations',
          title: 'Latency of each creation',
          caption: 'The median of the runs.',
          missing: '',
          isWide: true,
        },
        {
          x: { key: 'number', label: 'file number', scale: 'count' },
          y: AXES.latency,
          series: [series('others', false), series('structural', true)],
        },
      ),
      ...tableFigures('structural', 'Structural tail latency', {
        headings: ['file', 'median µs', 'times its neighbours', 'slow runs'],
        rows: having(true).map(({ number, latency_us, ratio, slow_runs }) => [
          number,
          Math.round(latency_us),
          round(ratio, 1),
          slow_runs,
        ]),
      }),
    ],
  };
}
