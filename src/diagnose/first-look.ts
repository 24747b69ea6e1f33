import { bytesOfPath } from '../formats/path-bytes.js';
import { using } from '../host/files.js';
import type { Volume } from '../host/volume.js';
import type { Range } from '../model/range.js';
import { type Assessment, assess, firstLook, REQUESTS } from '../probe/sampling/assess.js';
import { BudgetedReader, NO_BUDGET } from '../probe/sampling/reader.js';
import {
  closeAll,
  folderOf,
  needsFreshData,
  openDaemonReferences,
  openNeighbours,
  writeFreshReference,
} from '../probe/sampling/references.js';
import { candidateOf, KINDS, Skipped, type Source, sourceOf } from '../probe/sampling/source.js';
import { NotMeasurable, openDirect, type Target } from '../probe/target.js';
import { groupBy } from '../stats/curves.js';
import { median } from '../stats/summary.js';

export interface FirstLook extends Assessment {
  /** In file order. */
  requests: { offset: number; latencyUs: number }[];
  /** Set if the file has aged, but only in these ranges. `latencyUs` is that of a request there. */
  slowPart?: { ranges: Range[]; latencyUs: number };
}

/**
 * A file is divided into `parts`. A part can be slow only if its median latency is `slowRatio` times the healthy one.
 */
const MAP = { parts: 16, slowRatio: 1.3 };

/** Where the references may come from. */
export interface ReferenceSources {
  /** Whether to read the user's other files in the same folder, and the daemon's reference files in folders above. */
  readsOthers: boolean;
  writesFreshData: boolean;
}

/**
 * Samples all of the file's data as scan and refresh do. It must come before any other read, which may be the cure.
 * Undefined if the file cannot be sampled, though it may still be read whole.
 */
export async function takeFirstLook(
  target: Target,
  volume: Volume,
  sources: ReferenceSources,
  signal: AbortSignal,
): Promise<FirstLook | undefined> {
  const candidate = candidateOf(bytesOfPath(target.path), await target.handle.stat());
  const dir = folderOf(candidate.path);
  const references: Source[] = [];
  return using(await openDirect(target), async (direct) => {
    try {
      const source = { ...(await sourceOf(candidate, direct, REQUESTS.most, volume)), kind: KINDS.long };
      if (sources.readsOthers)
        references.push(...(await openDaemonReferences(dir.toString(), candidate.device, volume)));
      if (sources.writesFreshData && needsFreshData(references))
        references.push(await writeFreshReference(dir, volume, signal));
      if (sources.readsOthers)
        references.push(...(await openNeighbours(candidate, volume, (inode) => inode === candidate.inode)));
      const others = [...new Map(references.map((one) => [one.name, one])).values()].filter(
        ({ name }) => name !== source.name,
      );
      const reader = new BudgetedReader(NO_BUDGET, { signal, onProgress: () => undefined });
      const looks = await firstLook([source, ...others], reader, '');
      const assessment = (await assess(looks, others, reader, true)).get(source);
      if (reader.failures.has(source.name)) throw reader.failures.get(source.name);
      const { offsets = [], confirmedUs = [] } = looks.get(source) ?? {};
      const requests = offsets.map((offset, at) => ({ offset, latencyUs: confirmedUs[at] ?? 0 }));
      return assessment && { ...assessment, requests, slowPart: slowPartOf(requests, assessment, target.sizeBytes) };
    } catch (error) {
      if (!(error instanceof Skipped)) throw error;
      if (error.reason === 'changed') throw new NotMeasurable('it was written to while it was read');
      return undefined;
    } finally {
      await closeAll(references);
    }
  });
}

function slowPartOf(
  requests: FirstLook['requests'],
  { proof, referenceUs = 0 }: Assessment,
  sizeBytes: number,
): FirstLook['slowPart'] {
  const partBytes = Math.ceil(sizeBytes / MAP.parts);
  const parts = [...groupBy(requests, ({ offset }) => Math.floor(offset / partBytes))].map(([at, own]) => ({
    range: { offset_bytes: at * partBytes, length_bytes: Math.min(partBytes, sizeBytes - at * partBytes) },
    latencyUs: median(own.map(({ latencyUs }) => latencyUs)),
  }));
  // The limit also depends on the file's fastest part. A fixed limit would split a file that is slightly slow all over.
  const fastUs = Math.max(referenceUs, Math.min(...parts.map(({ latencyUs }) => latencyUs)));
  const slowestUs = Math.max(...parts.map(({ latencyUs }) => latencyUs));
  const limitUs = Math.max(MAP.slowRatio * fastUs, Math.min(2 * fastUs, (fastUs + slowestUs) / 2));
  const slow = parts.filter(({ latencyUs }) => latencyUs >= limitUs);
  const rest = parts.filter((part) => !slow.includes(part)).map(({ latencyUs }) => latencyUs);
  if (proof !== 'slow' || slow.length === 0 || median(rest) >= Math.sqrt(MAP.slowRatio) * referenceUs) return undefined;
  return { ranges: slow.map(({ range }) => range), latencyUs: median(slow.map(({ latencyUs }) => latencyUs)) };
}
