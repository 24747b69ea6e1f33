import { closeSync, constants, openSync } from 'node:fs';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { openIn, syncFileSystem } from '../../host/calls.js';
import type { Watcher } from '../../model/progress.js';
import { GIB, round } from '../../model/units.js';
import { seededRandom } from '../../stats/random.js';
import { median } from '../../stats/summary.js';
import { type FileSystemType, quietFormat, withScratchFs } from '../scratch-fs.js';

// Aota and Kono's experiment: a creation that is slow in every run is slow for a reason in the file system.

export interface CreateStudy {
  structural: number[];
  /** How many slow creations, over all runs, were of files that are not listed in `structural`. */
  by_chance: number;
  files: { number: number; latency_us: number; ratio: number; slow_runs: number }[];
}

export const FILES = 1024;
export const RUNS = 10;
/** The length of a name decides when a folder's block is full. */
const NAME_DIGITS = 7;
const DISK_BYTES = 4 * GIB;
/**
 * A creation is slow if it takes `ratio` times the median of the `neighbours` creations on each side; the median is
 * local because the pace drifts. A file that is slow in at least `structuralRuns` runs is slow for a structural reason.
 */
export const SLOW = { ratio: 1.5, neighbours: 16, structuralRuns: 7 };
const FILES_BETWEEN_PAUSES = 64;

async function timeCreations(root: string, onCreated: (count: number) => void): Promise<number[]> {
  const folder = openSync(root, 'r');
  const latenciesUs: number[] = [];
  try {
    for (let number = 0; number < FILES; number++) {
      const name = String(number).padStart(NAME_DIGITS, '0');
      if (number % FILES_BETWEEN_PAUSES === 0) onCreated(await yieldToEvents(number));
      syncFileSystem(root);
      const startMs = performance.now();
      const file = openIn(folder, name, constants.O_CREAT | constants.O_WRONLY | constants.O_TRUNC);
      latenciesUs.push((performance.now() - startMs) * 1000);
      closeSync(file);
    }
    return latenciesUs;
  } finally {
    closeSync(folder);
  }
}

export function separate(runs: readonly number[][]): CreateStudy {
  const ratios = runs.map((run) =>
    run.map(
      (latencyUs, at) => latencyUs / median(run.slice(Math.max(0, at - SLOW.neighbours), at + SLOW.neighbours + 1)),
    ),
  );
  const files = (runs[0] ?? []).map((_, number) => ({
    number,
    latency_us: round(median(runs.map((run) => run[number] ?? 0)), 1),
    ratio: round(median(ratios.map((run) => run[number] ?? 0)), 2),
    slow_runs: ratios.filter((run) => (run[number] ?? 0) >= SLOW.ratio).length,
  }));
  const structural = files.filter(({ slow_runs }) => slow_runs >= SLOW.structuralRuns).map(({ number }) => number);
  const by_chance = files.reduce(
    (count, { slow_runs }) => count + (slow_runs < SLOW.structuralRuns ? slow_runs : 0),
    0,
  );
  return { structural, by_chance, files };
}

export async function studyCreate(
  type: FileSystemType,
  seed: number,
  { signal, onProgress }: Watcher,
): Promise<CreateStudy> {
  const random = seededRandom(seed);
  const runs: number[][] = [];
  const onCreated = (count: number): void => {
    signal.throwIfAborted();
    onProgress(`run ${runs.length + 1} of ${RUNS}`, (runs.length + count / FILES) / RUNS);
  };
  while (runs.length < RUNS) {
    runs.push(
      await withScratchFs(quietFormat(type, DISK_BYTES, random), (withMount) =>
        withMount((root) => timeCreations(root, onCreated)),
      ),
    );
  }
  return separate(runs);
}
