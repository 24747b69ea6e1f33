import type { Watcher } from '../model/progress.js';
import { formatBytes } from '../model/units.js';
import type { RoomBeneath } from '../probe/room-beneath.js';
import { type Assessment, assess, firstLook, REQUESTS } from '../probe/sampling/assess.js';
import { BudgetedReader, NO_BUDGET } from '../probe/sampling/reader.js';
import {
  closeAll,
  FRESH_BYTES,
  folderOf,
  needsFreshData,
  openKeptReferences,
  openNeighbours,
  writeFreshReference,
} from '../probe/sampling/references.js';
import { type Candidate, candidateOf, KINDS, type Source, sourceOf } from '../probe/sampling/source.js';
import { typicalOf } from '../stats/latencies.js';
import type { Subject } from './subject.js';

/** A batch of fewer files cannot tell by itself how fast data of its age is. */
const LEAST_FOR_PEERS = 8;

/** Or what kept it from being measured. */
export type Measurement = { assessment: Assessment | undefined } | { failure: unknown };

function unwatched(signal = new AbortController().signal): Watcher {
  return { signal, onProgress: (): void => undefined };
}

async function candidateFor({ path, handle }: Subject): Promise<Candidate> {
  return candidateOf(path, await handle.stat());
}

/** A move also mends fragmentation, so a file in pieces is compared with whole ones. */
async function sourceFor(subject: Subject): Promise<Source> {
  const source = await sourceOf(await candidateFor(subject), subject.handle, REQUESTS.most, subject.volume);
  return { ...source, kind: KINDS.long };
}

/** The daemon's young data, if it keeps some above this file; and fresh data, unless some of that has left the SLC cache. */
export async function openReferences(
  near: Subject,
  room: RoomBeneath,
  signal: AbortSignal,
  announce: (plan: string) => void,
): Promise<Source[]> {
  const dir = folderOf(near.path);
  const kept = await openKeptReferences(dir.toString(), near.stats.dev, near.volume);
  try {
    if (!needsFreshData(kept)) return kept;
    announce(`comparing with ${formatBytes(FRESH_BYTES)} of new data, which it writes and frees again`);
    return [...kept, await writeFreshReference(dir, near.volume, signal, room)];
  } catch (error) {
    await closeAll(kept);
    throw error;
  }
}

/** Reads the files by turns with the references, and with their neighbours if they are few. */
export async function measure(
  subjects: readonly Subject[],
  references: readonly Source[],
  signal: AbortSignal,
): Promise<Measurement[]> {
  const [first] = subjects;
  if (!first) return [];
  const reader = new BudgetedReader(NO_BUDGET, unwatched(signal));
  const sources = await reader.open(subjects, 1, sourceFor);
  const isSubject = (inode: number): boolean => subjects.some(({ stats }) => stats.ino === inode);
  const neighbours =
    subjects.length < LEAST_FOR_PEERS ? await openNeighbours(await candidateFor(first), first.volume, isSubject) : [];
  try {
    // The daemon's references may be among the files that were named, or their neighbours.
    const others = [...new Map([...neighbours, ...references].map((source) => [source.name, source])).values()].filter(
      (other) => !sources.some(({ name }) => name === other.name),
    );
    const assessments = await assess(await firstLook([...sources, ...others], reader, ''), others, reader);
    signal.throwIfAborted();
    const hasYoungData = references.some(({ name }) => !reader.failures.has(name));
    return subjects.map(({ path, handle }) => {
      const [failure, source] = [reader.failures.get(path.toString()), sources.find((one) => one.handle === handle)];
      return failure ? { failure } : { assessment: source && hasYoungData ? assessments.get(source) : undefined };
    });
  } finally {
    await closeAll(neighbours);
  }
}

/** What a single request takes; undefined if that cannot be measured. */
export async function typicalUsOf(subject: Subject): Promise<number | undefined> {
  const reader = new BudgetedReader(NO_BUDGET, unwatched());
  const [look] = (await firstLook(await reader.open([subject], 1, sourceFor), reader, '')).values();
  return look?.firstUs.length ? typicalOf(look) : undefined;
}
