import { writtenAtMs } from '../host/files.js';
import { readMounts, type Volume } from '../host/volume.js';
import { walk } from '../host/walk.js';
import type { Watcher } from '../model/progress.js';
import { plural } from '../model/units.js';
import { type Candidate, candidateOf, reasonToSkip, type Skip } from '../probe/sampling/source.js';
import type { Catalog } from '../probe/survey/catalog.js';
import { CatalogBuilder, isOnVolume } from '../probe/survey/catalog.js';
import { isTestFile } from '../probe/test-files.js';
import { shuffled } from '../stats/random.js';

export interface FileListing {
  /** Ordered round-robin over the age classes, so that any prefix of the list is spread over all ages. */
  candidates: Candidate[];
  /** For the survey. */
  catalog: Catalog;
  seen: number;
  skipped: Partial<Record<Skip, number>>;
  isComplete: boolean;
}

const MAX_FILES = 400;
const AGE_CLASSES_PER_DOUBLING = 2;

/** Keeps a random sample of each class of age (Vitter's reservoir), so that memory does not grow with the tree. */
export async function listFiles(
  dir: string,
  volume: Volume,
  limitMs: number,
  { signal, onProgress }: Watcher,
): Promise<FileListing> {
  const [nowMs, startMs] = [Date.now(), performance.now()];
  const builder = new CatalogBuilder(dir, volume);
  const result: Omit<FileListing, 'catalog'> = { candidates: [], seen: 0, skipped: {}, isComplete: true };
  const skip = (reason: Skip): void => {
    result.skipped[reason] = (result.skipped[reason] ?? 0) + 1;
  };
  const classes = new Map<number, { seen: number; kept: Candidate[] }>();
  const mounts = readMounts();
  const mayEnter = (folder: Buffer): boolean => {
    const isSame = isOnVolume(folder, volume, mounts);
    if (!isSame) skip('other_mounts');
    return isSame;
  };
  for await (const { path, stats } of walk(Buffer.from(dir), () => skip('unreadable'), mayEnter)) {
    const elapsedMs = performance.now() - startMs;
    result.isComplete = !signal.aborted && elapsedMs < limitMs;
    if (!result.isComplete) break;
    if (!stats.isFile()) continue;
    if (result.seen++ % 1000 === 0) onProgress(`listing, ${plural(result.seen, 'file')} so far`, elapsedMs / limitMs);
    if (!isTestFile(path)) builder.add(path, stats);
    const reason = reasonToSkip(stats, volume);
    if (reason) {
      skip(reason);
      continue;
    }
    const ageClass = Math.floor(AGE_CLASSES_PER_DOUBLING * Math.log2(Math.max(1000, nowMs - writtenAtMs(stats))));
    const reservoir = classes.get(ageClass) ?? { seen: 0, kept: [] };
    classes.set(ageClass, reservoir);
    const slot = reservoir.seen++ < MAX_FILES ? reservoir.kept.length : Math.floor(Math.random() * reservoir.seen);
    if (slot < MAX_FILES) reservoir.kept[slot] = candidateOf(path, stats);
  }
  const inTurn = shuffled([...classes.values()], Math.random)
    .flatMap(({ kept }) => shuffled(kept, Math.random).map((candidate, turn) => ({ candidate, turn })))
    .sort((a, b) => a.turn - b.turn);
  // Hard links are one file.
  result.candidates = [
    ...new Map(inTurn.map(({ candidate }) => [`${candidate.device} ${candidate.inode}`, candidate])).values(),
  ].slice(0, MAX_FILES);
  return { ...result, catalog: builder.catalog() };
}
