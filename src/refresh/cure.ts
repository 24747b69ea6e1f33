import { using } from '../host/files.js';
import { REQUEST_BYTES } from '../model/reading.js';
import { formatBytes, KIB, round } from '../model/units.js';
import { latenciesOf, readByTurns } from '../probe/by-turns.js';
import {
  bytesIn,
  endOf,
  type FileRange,
  firstBytesOf,
  joined,
  overlapOf,
  rangeBetween,
  spreadOver,
} from '../probe/offsets.js';
import { mbPerSOf } from '../probe/sampling/assess.js';
import { typicalOf } from '../stats/latencies.js';
import { type Budget, Stopped } from './budget.js';
import { groupedBy, type MoveProgress, PIECE_BYTES } from './donor.js';
import type { JudgedPart } from './judge-batch.js';
import type { OpenPart } from './judge-parts.js';
import { assertMovable, move, readWhole, writesPerByte } from './move.js';
import { NO_DATA, openListed, openWithLayout, Unsafe, WHOLE_FILE, withLayout } from './open-file.js';
import { type RefreshedFile, UNMEASURED } from './result.js';

/** A piece that the budget cuts short ends at a multiple of this, which every block size divides. */
const LEAST_PIECE_BYTES = 64 * KIB;
const REQUESTS_AFTER = 8;
/**
 * Where a file can only be moved as a whole, at least this share of it must be slow. A smaller share would not keep a
 * survey finding open.
 */
const LEAST_SLOW_SHARE_OF_WHOLE = 0.005;

/** The budget for moving data, and the callbacks through which a move reports its progress to the pass. */
export interface Mover {
  budget: Budget;
  isDryRun: boolean;
  /** `range` starts where the previous one ended and includes any holes. `bytes` is the amount of data in it. */
  onMoved(range: FileRange, bytes: number): void;
  /** Called at each step, so that a long move still shows that it is making progress. */
  onStep(): void;
}

export type Outcome = Pick<RefreshedFile, 'action' | 'reason'> & {
  /** The remaining parts of the file can be skipped. */
  endsFile?: boolean;
};

/** Does what the verdict on a part calls for. `slowBytes` counts the earlier parts of its file too. */
export async function cure(
  { part, verdict, isMovedInPieces }: JudgedPart,
  slowBytes: number,
  mover: Mover,
): Promise<Outcome> {
  const moved = { action: mover.isDryRun ? 'would-refresh' : 'refreshed', reason: null } as const;
  if (part.data.length === 0) return { action: 'skipped', reason: NO_DATA };
  switch (verdict.proof) {
    case undefined:
      return { action: 'skipped', reason: UNMEASURED };
    case 'healthy':
      return { action: 'not-slow', reason: null };
    case 'cache-step':
      return { action: 'not-slow', reason: 'it has only left the SLC cache' };
    case 'unproven':
      return {
        action: 'skipped',
        reason: 'it is slower than new data, but that proves nothing; --all moves it anyway',
      };
    case 'cured':
      if (mover.isDryRun) return { action: 'not-slow', reason: 'reading cures it, so nothing has to be written' };
      await cureByReading(part, mover);
      return { action: 'not-slow', reason: 'reading cures it, so it was read whole and nothing was written' };
  }
  if (isMovedInPieces) {
    await moveRanges(part, verdict.ranges, mover);
    return moved;
  }
  if (slowBytes < LEAST_SLOW_SHARE_OF_WHOLE * part.stats.size)
    return {
      action: 'skipped',
      reason: 'this XFS moves a file only as a whole, and too little of it is slow; --all moves it anyway',
    };
  await moveWholeFile(part, mover);
  return { ...moved, endsFile: true };
}

/** Moves these ranges of a part, a piece at a time, and as far as the budget goes. */
async function moveRanges(part: OpenPart, ranges: readonly FileRange[], mover: Mover): Promise<void> {
  const [{ budget, isDryRun }, factor] = [mover, writesPerByte(part.volume)];
  await assertFits(part, part.span, bytesIn(overlapOf(part.data, ranges)), mover);
  for (const range of ranges) {
    let fromBytes = range.logicalBytes;
    for (const piece of groupedBy(PIECE_BYTES, overlapOf(part.data, [range])).values()) {
      for (let rest = piece; rest.length > 0; rest = overlapOf(rest, [rangeBetween(fromBytes, endOf(range))])) {
        const affordableBytes = Math.floor(budget.affordableBytes / factor / LEAST_PIECE_BYTES) * LEAST_PIECE_BYTES;
        const taken = firstBytesOf(rest, Math.min(PIECE_BYTES, affordableBytes));
        const [first, last] = [taken[0], taken.at(-1)];
        if (!first || !last) throw new Stopped();
        const progress = progressOf(part, fromBytes, mover);
        const [startMs, writtenBefore] = [performance.now(), budget.writtenBytes];
        if (isDryRun) pretend(part, taken, progress, budget);
        else await move(part, rangeBetween(first.logicalBytes, endOf(last)), progress, budget.moveSignal);
        if (!isDryRun) budget.noteMove(budget.writtenBytes - writtenBefore, performance.now() - startMs);
        fromBytes = endOf(last);
      }
    }
    // Holes at the end of the range need no move. They are marked as done so that no later run looks at them.
    if (fromBytes < endOf(range)) mover.onMoved(rangeBetween(fromBytes, endOf(range)), 0);
  }
}

/**
 * For XFS without the exchange feature. An interrupted move of a whole file achieves nothing, so it is started only if
 * the budget is enough to finish it.
 */
async function moveWholeFile(part: OpenPart, mover: Mover): Promise<void> {
  const { budget, isDryRun } = mover;
  const data = await using(await openListed(part), async (handle) => (await withLayout(part, handle, WHOLE_FILE)).data);
  const [bytes, isFirstMove] = [bytesIn(data), budget.writtenBytes === 0];
  const tooLarge = new Unsafe(
    `this XFS moves a file only as a whole, and ${formatBytes(bytes)} is more than one run with these limits can`,
  );
  if (bytes > budget.affordableBytes)
    throw isFirstMove && !budget.signal.aborted && budget.isFresh ? tooLarge : new Stopped();
  await assertFits(part, WHOLE_FILE, bytes, mover);
  const progress = progressOf(part, 0, mover);
  if (isDryRun) return pretend(part, data, progress, budget);
  // If this was the run's first move and the time still ran out, every later run would fail on this file too.
  await move(part, WHOLE_FILE, progress, budget.moveSignal).catch((error: unknown) => {
    throw error instanceof Stopped && isFirstMove && budget.msLeft < 0 ? tooLarge : error;
  });
}

/**
 * Throws if the move would overfill a snapshot or thin pool. A dry run also checks that the file is movable, which a
 * real move finds out by itself before it copies anything.
 */
async function assertFits(part: OpenPart, span: FileRange, bytes: number, { budget, isDryRun }: Mover): Promise<void> {
  const { device } = part.volume.mount;
  if (!isDryRun) return budget.room.assertFits(device, Math.min(bytes, budget.bytesLeft));
  await using(await openListed(part), async (handle) => assertMovable(await withLayout(part, handle, span)));
  await budget.room.plan(device, bytes);
}

function progressOf({ volume }: OpenPart, startBytes: number, { budget, onMoved, onStep }: Mover): MoveProgress {
  let fromBytes = startBytes;
  return {
    pace: (bytes) => budget.paceWrite(volume.mount.device, bytes).then(onStep),
    onMoved(data): void {
      const toBytes = endOf(data.at(-1) as FileRange);
      onMoved(rangeBetween(fromBytes, toBytes), bytesIn(data));
      fromBytes = toBytes;
    },
  };
}

function pretend({ volume }: OpenPart, data: readonly FileRange[], progress: MoveProgress, budget: Budget): void {
  budget.writtenBytes += writesPerByte(volume) * bytesIn(data);
  progress.onMoved(data);
}

async function cureByReading(part: OpenPart, { budget, onStep }: Mover): Promise<void> {
  const opened = await openWithLayout(part, part.span);
  await using(opened.handle, () => readWhole(opened, (bytes) => budget.pace(bytes).then(onStep)));
}

export function rateOf(latencyUs: number | undefined): number | null {
  return latencyUs ? round(mbPerSOf(latencyUs), 1) : null;
}

/** The speed of single requests to these ranges now; null if they are too short, or cannot be read. */
export async function rateNow(part: OpenPart, ranges: readonly FileRange[]): Promise<number | null> {
  const offsets = spreadOver(joined(overlapOf(part.data, ranges)), REQUEST_BYTES, REQUESTS_AFTER);
  if (offsets.length === 0) return null;
  const time = async (): Promise<number | null> => {
    const [timings] = await using(await openListed(part), (file) =>
      readByTurns([{ file, offsets }], new AbortController().signal, { leavesOut: 'cached' }),
    );
    const latencies = latenciesOf(timings?.requests ?? []);
    return latencies.firstUs.length > 0 ? rateOf(typicalOf(latencies)) : null;
  };
  return time().catch(() => null);
}
