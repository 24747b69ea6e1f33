import { pathOfBytes } from '../formats/path-bytes.js';
import { bornMsOf, writtenAtMs } from '../host/files.js';
import { KIB } from '../model/units.js';
import { type FileRange, rangeBetween, without } from '../probe/offsets.js';
import { MIN_FILE_BYTES } from '../probe/sampling/source.js';
import { TEST_FOLDER } from '../probe/test-files.js';
import type { FileId, MoveTable } from '../store/refresh/moves.js';
import type { BatchSize, PassPosition } from '../store/refresh/passes.js';
import { PART_BYTES } from './batch-size.js';
import type { Visit } from './files-in-order.js';
import { type Listed, NO_DATA } from './open-file.js';
import type { Refusal } from './result.js';

/**
 * The limits of one batch, whose parts are all open while they are judged together. The position of the pass is saved
 * after each batch, so `visits` bounds the time between saves when many files in a row need no work.
 */
export const BATCH = { largeParts: 16, smallFiles: 128, bytes: 4 * PART_BYTES.most, visits: 2048 };

const LARGEST_BLOCK_BYTES = 64 * KIB;
const TOO_YOUNG = 'its data is younger than --older-than';

export interface Part extends Listed {
  span: FileRange;
  /** The ranges of `span` that may be moved, which leaves out those that were moved too recently. */
  wanted: FileRange[];
  /** When any data in the span was last moved, or 0 if none has been. */
  movedMs: number;
}

/** A part to deal with, or a file to report as skipped. */
export type Task = ({ part: Part } | { refusal: Refusal }) & {
  /** The positions of the pass before this task, after it, and after the rest of its file. */
  at: PassPosition;
  next: PassPosition | undefined;
  afterFile: PassPosition | undefined;
};

export interface Batch {
  tasks: Task[];
  next: PassPosition | undefined;
}

export interface Choice {
  /** Data that was written or moved after these times is left alone. */
  writtenBeforeMs: number;
  movedBeforeMs: number;
  moves: MoveTable | undefined;
  /** The inodes with several hard links that have already been dealt with. */
  doneLinks: ReadonlySet<number>;
}

export function idOf({ stats, volume }: Pick<Listed, 'stats' | 'volume'>): FileId {
  return { drive: volume.drive.drive, inode: stats.ino, bornMs: bornMsOf(stats) };
}

export async function nextBatch(
  visits: AsyncIterable<Visit>,
  choice: Choice,
  { share, partBytes }: BatchSize,
): Promise<Batch> {
  const batch: Batch = { tasks: [], next: undefined };
  const [taken, inodes] = [{ largeParts: 0, smallFiles: 0, bytes: 0, visits: 0 }, new Set<number>()];
  const isFull = (): boolean =>
    taken.visits >= BATCH.visits ||
    (['largeParts', 'smallFiles', 'bytes'] as const).some((key) => taken[key] >= share * BATCH[key]);
  for await (const visit of visits) {
    const { file, refusal, at, next } = visit;
    if (file && isFull()) return batch;
    if (refusal) batch.tasks.push({ refusal, at, next, afterFile: next });
    const isNew = file && !inodes.has(file.stats.ino) && !choice.doneLinks.has(file.stats.ino);
    for (const task of isNew ? tasksOf(file, visit, choice, partBytes) : []) {
      if (isFull()) return batch;
      batch.tasks.push(task);
      batch.next = task.next;
      if (!('part' in task)) continue;
      inodes.add(task.part.stats.ino);
      taken[task.part.stats.size < MIN_FILE_BYTES ? 'smallFiles' : 'largeParts']++;
      taken.bytes += task.part.span.lengthBytes;
    }
    batch.next = next;
    if (++taken.visits >= BATCH.visits) return batch;
  }
  return batch;
}

function* tasksOf(file: Listed, { at, next: afterFile }: Visit, choice: Choice, partBytes: number): Generator<Task> {
  const { path, stats } = file;
  const refused = (reason: string): Task => ({
    refusal: { file: pathOfBytes(path), reason },
    at,
    next: afterFile,
    afterFile,
  });
  const isByAge = Number.isFinite(choice.writtenBeforeMs);
  const reason =
    (stats.size === 0 && NO_DATA) ||
    (path.toString().endsWith(`/${TEST_FOLDER}/fragmented`) && 'ssdwatch keeps it in pieces on purpose') ||
    (writtenAtMs(stats) > choice.writtenBeforeMs && TOO_YOUNG);
  if (reason) return yield refused(reason);
  const placeAt = (offsetBytes: number): PassPosition => ({ ...at, inode: stats.ino, offsetBytes });
  // The last block is moved whole, so the size is rounded up to the largest block size of a supported file system.
  const endBytes = Math.ceil(stats.size / LARGEST_BLOCK_BYTES) * LARGEST_BLOCK_BYTES;
  let isAnyWanted = false;
  for (let fromBytes = at.inode === stats.ino ? (at.offsetBytes ?? 0) : 0; fromBytes < stats.size; ) {
    const toBytes = Math.min(endBytes, fromBytes - (fromBytes % partBytes) + partBytes);
    const [span, moved] = [
      rangeBetween(fromBytes, toBytes),
      choice.moves?.within(idOf(file), fromBytes, toBytes) ?? [],
    ];
    const lately = moved.filter(({ movedMs }) => movedMs >= choice.movedBeforeMs);
    const wanted = without(
      [span],
      lately.map((one) => rangeBetween(one.fromBytes, one.toBytes)),
    );
    const part = { ...file, span, wanted, movedMs: Math.max(0, ...moved.map(({ movedMs }) => movedMs)) };
    if (wanted.length > 0)
      yield { part, at: placeAt(fromBytes), next: toBytes < stats.size ? placeAt(toBytes) : afterFile, afterFile };
    isAnyWanted ||= wanted.length > 0;
    fromBytes = toBytes;
  }
  if (isByAge && !isAnyWanted) yield refused(TOO_YOUNG);
}
