import { open } from 'node:fs/promises';
import { onCpus } from '../../host/calls.js';
import { readExtents } from '../../host/extents.js';
import type { Watcher } from '../../model/progress.js';
import { round } from '../../model/units.js';
import { binomialTail } from '../../stats/binomial.js';
import { groupBy } from '../../stats/curves.js';
import { sensitivity } from '../../stats/design.js';
import { layoutOf } from '../../stats/layout.js';
import { type Random, seededRandom } from '../../stats/random.js';
import { ascending, quantileOfSorted } from '../../stats/summary.js';
import { type FileSystemType, quietFormat, withScratchFs } from '../scratch-fs.js';
import { FACTORS, type FactorName, latinHypercube, type Treatment } from './factors.js';
import { shapeFreeSpace } from './free-space.js';
import { writeFiles } from './workload.js';

// Chopper (He et al., FAST '15): which workloads make the block allocator spread a small file.

export interface Run {
  levels: Treatment;
  d_span_bytes: number;
}

export interface Factor {
  name: FactorName;
  sensitivity: number;
  /** The levels with more runs in the tail than chance explains. */
  tail_levels: { level: string | number; runs: number; tail_runs: number }[];
}

export interface AllocationStudy {
  /** The most sensitive first. */
  factors: Factor[];
  d_span_p50_bytes: number;
  d_span_p90_bytes: number;
  d_span_max_bytes: number;
  /** How many runs are in the tail, which means that their d-span is above the 90th percentile. */
  tail_runs: number;
  runs: Run[];
}

/** The significance level for each factor. It is divided among the factor's levels (the Bonferroni correction). */
const TAIL_CHANCE = 0.05;

async function dSpanOf(path: string): Promise<number> {
  const file = await open(path);
  try {
    const extents = await readExtents(file, (await file.stat()).size);
    if (!extents?.length) throw new Error('the file system does not tell where a file lies');
    return layoutOf(extents).d_span_bytes;
  } finally {
    await file.close();
  }
}

function runTreatment(type: FileSystemType, treatment: Treatment, random: Random): Promise<number> {
  return withScratchFs(quietFormat(type, treatment.DiskSize, random), async (withMount) => {
    await withMount(async (root) => shapeFreeSpace(root, treatment, random));
    // The file system is mounted again, so that the allocator keeps no state from writing the filler file.
    return withMount(async (root) => {
      const paths = onCpus(treatment.CPUCount, () => writeFiles(root, treatment));
      return Math.max(...(await Promise.all(paths.map(dSpanOf))));
    });
  });
}

export function analyse(runs: Run[]): AllocationStudy {
  const spans = ascending(runs.map(({ d_span_bytes }) => d_span_bytes));
  const [p50 = 0, p90 = 0, max = 0] = [0.5, 0.9, 1].map((fraction) => quantileOfSorted(spans, fraction));
  const tailOf = (some: readonly Run[]): number => some.filter(({ d_span_bytes }) => d_span_bytes > p90).length;
  const tailShare = tailOf(runs) / runs.length;
  const factors = (Object.keys(FACTORS) as FactorName[]).map((name): Factor => {
    const levels = [...groupBy(runs, ({ levels }) => levels[name])].map(([level, own]) => ({
      level,
      runs: own.length,
      tail_runs: tailOf(own),
    }));
    return {
      name,
      sensitivity: round(sensitivity(runs.map(({ levels, d_span_bytes }) => [levels[name], d_span_bytes])), 3),
      tail_levels: levels
        .filter(
          (level) =>
            level.tail_runs > 0 && binomialTail(level.tail_runs, level.runs, tailShare) < TAIL_CHANCE / levels.length,
        )
        .sort((a, b) => b.tail_runs / b.runs - a.tail_runs / a.runs),
    };
  });
  factors.sort((a, b) => b.sensitivity - a.sensitivity);
  return {
    factors,
    d_span_p50_bytes: p50,
    d_span_p90_bytes: p90,
    d_span_max_bytes: max,
    tail_runs: tailOf(runs),
    runs,
  };
}

export async function studyAllocation(
  type: FileSystemType,
  count: number,
  seed: number,
  { signal, onProgress }: Watcher,
): Promise<AllocationStudy> {
  const random = seededRandom(seed);
  const runs: Run[] = [];
  for (const levels of latinHypercube(count, random)) {
    signal.throwIfAborted();
    onProgress(`run ${runs.length + 1} of ${count}`, runs.length / count);
    runs.push({ levels, d_span_bytes: await runTreatment(type, levels, random) });
  }
  return analyse(runs);
}
