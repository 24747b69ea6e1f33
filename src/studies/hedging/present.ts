import { AXES, chartFigure, type Presentation, tableFigures } from '../../model/figure.js';
import { MIB, round } from '../../model/units.js';
import { cdfOf } from '../../stats/curves.js';
import { ascending, quantileOfSorted, sum } from '../../stats/summary.js';
import type { PolicyResult } from './hedging.js';

interface PolicyFigures {
  name: string;
  reads: number;
  hedges: number;
  latency_p50_us: number;
  latency_p99_us: number;
  throughput_mb_per_s: number;
}

export function figuresOf({ name, hedges, latenciesUs }: PolicyResult): PolicyFigures {
  const at = (fraction: number): number => Math.round(quantileOfSorted(ascending(latenciesUs), fraction));
  const throughput_mb_per_s = round((latenciesUs.length * MIB) / sum(latenciesUs), 1);
  return {
    name,
    reads: latenciesUs.length,
    hedges,
    latency_p50_us: at(0.5),
    latency_p99_us: at(0.99),
    throughput_mb_per_s,
  };
}

export function presentHedging(results: readonly PolicyResult[]): Presentation {
  const policies = results.map(figuresOf);
  const [none, fixed, smart] = policies as [PolicyFigures, PolicyFigures, PolicyFigures];
  const ms = (us: number): number => round(us / 1000, 1);
  return {
    title: 'Hedged reads',
    conclusions: [
      fixed.hedges + smart.hedges === 0
        ? 'No read took 100 ms, so neither policy hedged.'
        : `Smart hedging has a p99 of ${ms(smart.latency_p99_us)} ms against ${ms(none.latency_p99_us)} ms without. Its hedges: ${smart.hedges}, against the static policy's ${fixed.hedges}.`,
    ],
    notes: [`Each policy read ${none.reads} MiB direct, 1 MiB at a time, starting from the first replica.`],
    figures: [
      ...tableFigures('policies', 'Policies', {
        headings: ['policy', 'p50 ms', 'p99 ms', 'MB/s', 'hedges'],
        rows: policies.map((each) => [
          each.name,
          ms(each.latency_p50_us),
          ms(each.latency_p99_us),
          each.throughput_mb_per_s,
          each.hedges,
        ]),
      }),
      chartFigure(
        {
          name: 'latency',
          title: 'Latency of the reads',
          caption: 'Hedging cuts the tail at the top right.',
          missing: '',
          isWide: true,
        },
        {
          x: AXES.latency,
          y: AXES.share,
          series: results.map(({ name, latenciesUs }) => ({ name, style: 'line', points: cdfOf(latenciesUs) })),
        },
      ),
    ],
  };
}
