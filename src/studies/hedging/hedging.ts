import type { FileHandle } from 'node:fs/promises';
import { causeOf } from '../../model/errors.js';
import { AXES, chartFigure, type Presentation, tableFigures } from '../../model/figure.js';
import { MIB, round } from '../../model/units.js';
import { deadlineMs, TIMED_OUT, withDeadline } from '../../probe/deadline.js';
import { alignedMemory } from '../../probe/readers/timed-reads.js';
import { cdfOf } from '../../stats/curves.js';
import { seededRandom, shuffled } from '../../stats/random.js';
import { ascending, quantileOfSorted, sum } from '../../stats/summary.js';
import type { Watcher } from '../progress.js';
import { NO_HEDGING, STATIC_HEDGING, smartHedging } from './policies.js';
import { type RangeSource, readerWith } from './reader.js';

export interface PolicyResult {
  name: string;
  hedges: number;
  latenciesUs: number[];
}

/** The policies take turns this often, so that an episode does not fall on one of them alone. */
const READS_PER_TURN = 16;

/** Reads the first `bytes` once under each policy. The replicas are open for direct I/O. */
export async function studyHedging(
  replicas: readonly FileHandle[],
  bytes: number,
  seed: number,
  { signal, onProgress }: Watcher,
): Promise<PolicyResult[]> {
  const underWay: Promise<unknown>[] = [];
  // Nobody looks at the data, so all reads can land in one place.
  const block = new Uint8Array(alignedMemory, 0, MIB);
  const sources = replicas.map(
    (file): RangeSource<unknown> =>
      (offsetBytes, lengthBytes) => {
        const reading = file.read(block, 0, lengthBytes, offsetBytes);
        underWay.push(reading);
        return reading;
      },
  );
  const inTime = async (work: () => Promise<unknown>): Promise<void> => {
    signal.throwIfAborted();
    if ((await withDeadline(deadlineMs(MIB), signal, work).outcome) === TIMED_OUT)
      throw new Error('a read did not return in time');
  };
  const trials = Object.entries({ none: NO_HEDGING, static: STATIC_HEDGING, smart: smartHedging(replicas.length) }).map(
    ([name, policy]) => ({ name, reader: readerWith(policy, sources), latenciesUs: [] as number[] }),
  );
  const random = seededRandom(seed);
  for (let fromBytes = 0; fromBytes < bytes; fromBytes += READS_PER_TURN * MIB) {
    for (const { name, reader, latenciesUs } of shuffled(trials, random)) {
      onProgress(`policy ${name}`, fromBytes / bytes);
      for (let offset = fromBytes; offset < Math.min(bytes, fromBytes + READS_PER_TURN * MIB); offset += MIB) {
        const startMs = performance.now();
        await inTime(() =>
          reader
            .read(offset, MIB)
            .catch(({ errors }: AggregateError) =>
              Promise.reject(new Error(`every replica failed: ${causeOf(errors[0])}`)),
            ),
        );
        latenciesUs.push((performance.now() - startMs) * 1000);
      }
      // One policy's losing reads must not slow the next.
      await inTime(() => Promise.allSettled(underWay.splice(0)));
    }
  }
  return trials.map(({ name, reader, latenciesUs }) => ({ name, hedges: reader.hedges, latenciesUs }));
}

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
