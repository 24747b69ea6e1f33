import type { Watcher } from '../../model/progress.js';
import { round } from '../../model/units.js';
import { sensitivity } from '../../stats/design.js';
import { seededRandom } from '../../stats/random.js';
import { mean, standardDeviation } from '../../stats/summary.js';
import { relativeRange } from '../../stats/variation.js';
import { type FileSystemType, hashSeedOf, withScratchFs } from '../scratch-fs.js';
import { FACTORS, formatOf, type Levels, sampleConfigurations } from './configurations.js';
import { operate, populate, type WorkloadName } from './workloads.js';

// Cao et al., FAST '17: how much runs of one workload differ, by the file system's settings.

export interface Spread {
  relative_range: number;
  rsd: number;
  mean_ops_per_s: number;
  /** The operations per second of each run. */
  runs: number[];
}

export interface StabilityStudy {
  /** The least stable first. */
  configurations: (Spread & { levels: Levels })[];
  /**
   * For each factor, the share of variance that its level explains: `sensitivity` for the configurations' relative
   * standard deviations, and `speed_sensitivity` for their speeds.
   */
  factors: { name: string; fs: FileSystemType | null; sensitivity: number | null; speed_sensitivity: number | null }[];
  /** The results of the remedies on ext4's least stable configuration. Each remedy is added to those before it. */
  remedies: (Spread & { name: (typeof REMEDIES)[number]; levels: Levels })[];
}

export interface Plan {
  types: readonly FileSystemType[];
  workload: WorkloadName;
  configurations: number;
  runs: number;
  seed: number;
  limitMs: number;
}

/**
 * The remedies, which are applied cumulatively. `none` measures the least stable configuration again as a baseline,
 * since the worst of several results is partly bad luck.
 */
const REMEDIES = ['none', 'no-lazy-init', 'remount', 'fixed-hash-seed'] as const;
const LEAST_RUNS = 2;
/** The share of the time limit for the sampled configurations when ext4 is included. The rest is for the remedies. */
const SAMPLE_SHARE = 0.7;

function runOnce(levels: Levels, remedies: number, { workload, seed }: Plan): Promise<number> {
  const has = (name: (typeof REMEDIES)[number]): boolean => REMEDIES.indexOf(name) <= remedies;
  const hashSeed = has('fixed-hash-seed') ? hashSeedOf(seededRandom(seed)) : undefined;
  return withScratchFs(formatOf(levels, { isLazy: !has('no-lazy-init'), hashSeed }), async (withMount) => {
    if (has('remount')) await withMount(async (root) => populate(root, workload, seed));
    return withMount(async (root) => {
      if (!has('remount')) populate(root, workload, seed);
      return operate(root, workload, seed);
    });
  });
}

function spreadOf(runs: readonly number[]): Spread {
  return {
    relative_range: round(relativeRange(runs), 3),
    rsd: round(standardDeviation(runs) / mean(runs), 3),
    mean_ops_per_s: Math.round(mean(runs)),
    runs: runs.map(Math.round),
  };
}

/**
 * Runs the trials in turn, so that the host's own noise affects them all alike. It makes fewer than `runs` runs of each
 * if another run of all would end after `endMs`.
 */
async function byTurns(
  trials: (() => Promise<number>)[],
  runs: number,
  endMs: number,
  task: string,
  watcher: Watcher,
): Promise<Spread[]> {
  const [results, startMs] = [trials.map((): number[] => []), performance.now()];
  for (let run = 0; run < runs; run++) {
    if (run >= LEAST_RUNS && performance.now() + (performance.now() - startMs) / run > endMs) break;
    for (const [at, trial] of trials.entries()) {
      watcher.signal.throwIfAborted();
      watcher.onProgress(task, (run + at / trials.length) / runs);
      results[at]?.push(await trial());
    }
  }
  return results.map(spreadOf);
}

function factorsOf(configurations: StabilityStudy['configurations']): StabilityStudy['factors'] {
  const types = [...new Set(configurations.map(({ levels }) => levels.fs))];
  const names = types.flatMap((fs) => Object.keys(FACTORS[fs]).map((name) => ({ name, fs })));
  return [...(types.length > 1 ? [{ name: 'fs', fs: null }] : []), ...names]
    .map(({ name, fs }) => {
      const own = configurations.filter(({ levels }) => (fs ?? levels.fs) === levels.fs);
      const levels = new Set(own.map((one) => one.levels[name])).size;
      // A share of variance needs at least two levels, one of which occurs in more than one configuration.
      const shareOf = (response: (spread: Spread) => number): number | null =>
        levels > 1 && levels < own.length
          ? round(sensitivity(own.map((one) => [one.levels[name], response(one)])), 3)
          : null;
      return {
        name,
        fs,
        sensitivity: shareOf(({ rsd }) => rsd),
        speed_sensitivity: shareOf(({ mean_ops_per_s }) => Math.log(mean_ops_per_s)),
      };
    })
    .sort((a, b) => (b.sensitivity ?? -1) - (a.sensitivity ?? -1));
}

export async function studyStability(plan: Plan, watcher: Watcher): Promise<StabilityStudy> {
  const [random, startMs] = [seededRandom(plan.seed), performance.now()];
  const sample = plan.types.flatMap((type) => sampleConfigurations(type, plan.configurations, random));
  const sampleMs = plan.limitMs * (plan.types.includes('ext4') ? SAMPLE_SHARE : 1);
  const trials = sample.map((levels) => () => runOnce(levels, 0, plan));
  const configurations = (await byTurns(trials, plan.runs, startMs + sampleMs, 'configurations', watcher))
    .map((spread, at) => ({ levels: sample[at] as Levels, ...spread }))
    .sort((a, b) => b.relative_range - a.relative_range);
  const { levels } = configurations.find((one) => one.levels.fs === 'ext4') ?? {};
  const cures = levels ? REMEDIES.map((_, count) => () => runOnce(levels, count, plan)) : [];
  const remedies = (await byTurns(cures, 2 * plan.runs, startMs + plan.limitMs, 'remedies', watcher)).map(
    (spread, at) => ({
      ...{ name: REMEDIES[at] ?? 'none', levels: levels as Levels },
      ...spread,
    }),
  );
  return { configurations, factors: factorsOf(configurations), remedies };
}
