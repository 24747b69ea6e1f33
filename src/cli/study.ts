import { realpath } from 'node:fs/promises';
import { release } from 'node:os';
import { volumeOf } from '../host/volume.js';
import { InputError } from '../model/errors.js';
import { SECTOR_BYTES } from '../model/units.js';
import { openDirect, openTarget, type Target } from '../probe/target.js';
import { studyAging } from '../studies/aging/aging.js';
import { presentAging } from '../studies/aging/present.js';
import { studyAllocation } from '../studies/allocation/allocation.js';
import { presentAllocation } from '../studies/allocation/present.js';
import { studyCreate } from '../studies/create/create.js';
import { presentCreate } from '../studies/create/present.js';
import { studyHedging } from '../studies/hedging/hedging.js';
import { figuresOf, presentHedging } from '../studies/hedging/present.js';
import { presentStability } from '../studies/stability/present.js';
import { studyStability } from '../studies/stability/stability.js';
import { WORKLOADS, type WorkloadName } from '../studies/stability/workloads.js';
import { type ExperimentOptions, runExperiment } from './experiment.js';
import { fromFile } from './input.js';
import { choiceOption, countOption, durationOption, realFolder, sizeOption } from './options.js';
import { warn } from './output.js';

type StudyOptions = ExperimentOptions &
  Record<'seed' | 'fs' | 'runs' | 'bytes' | 'workload' | 'configurations' | 'for', string>;

const MAX_RUNS = 100_000;

function seedOf(options: StudyOptions): number {
  return countOption('--seed', options.seed, 0, 2 ** 32 - 1);
}

export async function aging(path: string, options: StudyOptions): Promise<void> {
  const [seed, maxBytes, dir] = [seedOf(options), sizeOption('--bytes', options.bytes, 1), await realFolder(path)];
  await runExperiment([dir], options, async (watcher) => {
    const study = await fromFile(path, () => studyAging(dir, maxBytes, seed, watcher));
    return { json: { ...study, seed }, presentation: presentAging(study) };
  });
}

export async function allocation(options: StudyOptions): Promise<void> {
  const [seed, fs] = [seedOf(options), choiceOption('--fs', options.fs, ['ext4', 'xfs'])];
  const runs = countOption('--runs', options.runs, 2, MAX_RUNS);
  await runExperiment([], options, async (watcher) => {
    const study = await studyAllocation(fs, runs, seed, watcher);
    return { json: { fs, kernel: release(), seed, ...study }, presentation: presentAllocation(study, fs) };
  });
}

export async function create(options: StudyOptions): Promise<void> {
  const [seed, fs] = [seedOf(options), choiceOption('--fs', options.fs, ['ext4', 'xfs', 'btrfs'])];
  await runExperiment([], options, async (watcher) => {
    const study = await studyCreate(fs, seed, watcher);
    return { json: { fs, kernel: release(), seed, ...study }, presentation: presentCreate(study, fs) };
  });
}

export async function stability(options: StudyOptions): Promise<void> {
  const types = ['ext4', 'xfs', 'btrfs'] as const;
  const fs = choiceOption('--fs', options.fs, [...types, 'all']);
  const plan = {
    types: fs === 'all' ? types : [fs],
    workload: choiceOption('--workload', options.workload, Object.keys(WORKLOADS) as WorkloadName[]),
    configurations: countOption('--configurations', options.configurations, 1, 1000),
    runs: countOption('--runs', options.runs, 2, 1000),
    seed: seedOf(options),
    limitMs: durationOption('--for', options.for),
  };
  await runExperiment([], options, async (watcher) => {
    const [study, { workload, seed }] = [await studyStability(plan, watcher), plan];
    return {
      json: { fs, workload, kernel: release(), seed, ...study },
      presentation: presentStability(study, workload),
    };
  });
}

export async function hedging(paths: string[], options: StudyOptions): Promise<void> {
  const [seed, maxBytes] = [seedOf(options), sizeOption('--bytes', options.bytes, 1)];
  if (paths.length < 2) throw new InputError('hedging needs two or more copies of a file, each on a drive of its own');
  const open = async (path: string): Promise<Target & { drive: string }> => {
    const file = await realpath(path);
    const [{ drive }, target] = [await volumeOf(file), await openTarget(file, maxBytes)];
    if ((await target.handle.stat()).blocks * SECTOR_BYTES < target.sizeBytes / 2) {
      await target.handle.close();
      throw new InputError('it is sparse or compressed, so its reads would not time the drive');
    }
    return { ...target, drive: drive.drive, handle: await openDirect(target).finally(() => target.handle.close()) };
  };
  const replicas = await Promise.all(paths.map((path) => fromFile(path, () => open(path))));
  const [first] = replicas;
  const other = replicas.find(({ sizeBytes }) => sizeBytes !== first?.sizeBytes);
  if (other) throw new InputError(`${other.path} is no copy of ${first?.path}: their sizes differ`);
  if (new Set(replicas.map(({ drive }) => drive)).size < replicas.length)
    warn('some of the copies share a drive, so they stall together');
  await runExperiment(paths, options, async (watcher) => {
    const results = await studyHedging(replicas, first?.readBytes ?? 0, seed, watcher);
    return { json: { policies: results.map(figuresOf), seed }, presentation: presentHedging(results) };
  });
  for (const { handle } of replicas) void handle.close();
}
