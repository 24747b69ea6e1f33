import { using } from '../host/files.js';
import type { Volume } from '../host/volume.js';
import { type Assessment, assess, firstLook, REQUESTS } from '../probe/sampling/assess.js';
import { BudgetedReader, NO_BUDGET } from '../probe/sampling/reader.js';
import {
  closeAll,
  folderOf,
  needsFreshData,
  openKeptReferences,
  openNeighbours,
  writeFreshReference,
} from '../probe/sampling/references.js';
import { candidateOf, KINDS, Skipped, type Source, sourceOf } from '../probe/sampling/source.js';
import { NotMeasurable, openDirect, type Target } from '../probe/target.js';

/** Where the references may come from. */
export interface Company {
  /** The user's files beside it, and the daemon's young data above it. */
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
  company: Company,
  signal: AbortSignal,
): Promise<Assessment | undefined> {
  const candidate = candidateOf(Buffer.from(target.path), await target.handle.stat());
  const dir = folderOf(candidate.path);
  const references: Source[] = [];
  return using(await openDirect(target), async (direct) => {
    try {
      const source = { ...(await sourceOf(candidate, direct, REQUESTS.most, volume)), kind: KINDS.long };
      if (company.readsOthers) references.push(...(await openKeptReferences(dir.toString(), candidate.device, volume)));
      if (company.writesFreshData && needsFreshData(references))
        references.push(await writeFreshReference(dir, volume, signal));
      if (company.readsOthers)
        references.push(...(await openNeighbours(candidate, volume, (inode) => inode === candidate.inode)));
      const others = [...new Map(references.map((one) => [one.name, one])).values()].filter(
        ({ name }) => name !== source.name,
      );
      const reader = new BudgetedReader(NO_BUDGET, { signal, onProgress: () => undefined });
      const assessments = await assess(await firstLook([source, ...others], reader, ''), others, reader, true);
      if (reader.failures.has(source.name)) throw reader.failures.get(source.name);
      return assessments.get(source);
    } catch (error) {
      if (!(error instanceof Skipped)) throw error;
      if (error.reason === 'changed') throw new NotMeasurable('it was written to while it was read');
      return undefined;
    } finally {
      await closeAll(references);
    }
  });
}
