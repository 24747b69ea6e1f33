import { appendFileSync, mkdirSync, readFileSync, statSync, unlinkSync, writeFileSync } from 'node:fs';
import { syncFileSystem } from '../../host/calls.js';
import { KIB, SECOND_MS } from '../../model/units.js';
import { type Random, seededRandom } from '../../stats/random.js';

type Operation = 'read' | 'append' | 'replace' | 'stat' | 'log';

interface Workload {
  files: number;
  meanBytes: number;
  folders: number;
  /** Each write is flushed to the drive. */
  isDurable: boolean;
  cycle: Operation[];
}

/**
 * Modelled on the three Filebench workloads of Cao et al.: the same file sizes and mixes of operations, with fewer
 * files and one thread.
 */
export const WORKLOADS = {
  'mail-server': {
    files: 2000,
    meanBytes: 16 * KIB,
    folders: 1,
    isDurable: true,
    cycle: ['replace', 'read', 'append', 'read'],
  },
  'file-server': {
    files: 400,
    meanBytes: 128 * KIB,
    folders: 20,
    isDurable: false,
    cycle: ['replace', 'append', 'read', 'stat'],
  },
  'web-server': {
    files: 2000,
    meanBytes: 16 * KIB,
    folders: 20,
    isDurable: false,
    cycle: [...Array<Operation>(10).fill('read'), 'log'],
  },
} satisfies Record<string, Workload>;

export type WorkloadName = keyof typeof WORKLOADS;

const APPEND_BYTES = 16 * KIB;
/** A run ends at whichever limit comes first, so that it neither fills the image nor takes long on a slow disk. */
const RUN = { ms: SECOND_MS, cycles: 2500 };
const CONTENT = Buffer.alloc(256 * KIB, 'x');

function pathOf(root: string, { folders }: Workload, file: number): string {
  return `${root}/${file % folders}/${file}`;
}

function contentOf({ meanBytes }: Workload, random: Random): Buffer {
  return CONTENT.subarray(0, Math.ceil(2 * meanBytes * random()));
}

export function populate(root: string, name: WorkloadName, seed: number): void {
  const [workload, random] = [WORKLOADS[name], seededRandom(seed)];
  for (let folder = 0; folder < workload.folders; folder++) mkdirSync(`${root}/${folder}`);
  for (let file = 0; file < workload.files; file++)
    writeFileSync(pathOf(root, workload, file), contentOf(workload, random));
  syncFileSystem(root);
}

/**
 * Runs the workload and returns its operations per second, including the time of the final sync. The same seed gives
 * the same sequence of operations.
 */
export function operate(root: string, name: WorkloadName, seed: number): number {
  const [workload, random, startMs] = [WORKLOADS[name] as Workload, seededRandom(seed + 1), performance.now()];
  const options = { flush: workload.isDurable };
  const operations: Record<Operation, (path: string) => unknown> = {
    read: readFileSync,
    stat: statSync,
    append: (path) => appendFileSync(path, CONTENT.subarray(0, APPEND_BYTES), options),
    log: () => operations.append(`${root}/log`),
    replace(path) {
      unlinkSync(path);
      writeFileSync(path, contentOf(workload, random), options);
    },
  };
  let cycles = 0;
  for (; cycles < RUN.cycles && performance.now() - startMs < RUN.ms; cycles++)
    for (const operation of workload.cycle)
      operations[operation](pathOf(root, workload, Math.floor(random() * workload.files)));
  syncFileSystem(root);
  return (SECOND_MS * cycles * workload.cycle.length) / (performance.now() - startMs);
}
