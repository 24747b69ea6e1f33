import { constants } from 'node:fs';
import { access } from 'node:fs/promises';
import { pathOfHandle, using } from '../host/files.js';
import type { Volume } from '../host/volume.js';
import type { Stretch } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { cutAt, type MoveProgress, type Pace, STEP_BYTES } from './donor.js';
import { assertMovableOnExt4, assertNotOpenElsewhere, moveOnExt4 } from './ext4.js';
import { untilQuiet } from './quiet.js';
import {
  assertNotInUseByKernel,
  assertNotLeased,
  type Listed,
  openListed,
  type Subject,
  subjectOf,
} from './subject.js';
import { assertMovableOnXfs, canMoveByRanges, moveOnXfs } from './xfs.js';

/** ext4 writes the data once more as it exchanges the blocks. */
export function writesPerByte({ mount }: Volume): number {
  return mount.type === 'ext4' ? 2 : 1;
}

export async function canMoveInPieces(subject: Subject): Promise<boolean> {
  return subject.volume.mount.type === 'ext4' || canMoveByRanges(subject);
}

async function assertOpenable(subject: Subject): Promise<void> {
  await assertNotLeased(subject);
  await access(pathOfHandle(subject.handle), constants.W_OK);
  await assertNotInUseByKernel(subject);
}

/** Throws what a move would, as far as that can be known without writing data. */
export async function assertMovable(subject: Subject): Promise<void> {
  await assertOpenable(subject);
  await (subject.volume.mount.type === 'xfs' ? assertMovableOnXfs(subject) : assertMovableOnExt4(subject));
}

/**
 * Moves one piece of a file to fresh blocks, or the whole file where it cannot be moved in pieces. If this throws or is
 * killed, the file is whole, and a part of the piece may have moved.
 */
export async function move(listed: Listed, piece: Stretch, progress: MoveProgress, signal: AbortSignal): Promise<void> {
  await using(await openListed(listed), async (handle) => {
    if (listed.volume.mount.type === 'ext4') assertNotOpenElsewhere(handle);
    const was = await untilQuiet(handle, signal);
    const subject = await subjectOf(listed, handle, piece);
    if (subject.data.length === 0) return;
    await assertOpenable(subject);
    await (listed.volume.mount.type === 'xfs'
      ? moveOnXfs(subject, piece, was, progress)
      : moveOnExt4(subject, was, progress));
  });
}

/** For a drive on which that is the cure. */
export async function readWhole({ handle, data }: Subject, pace: Pace): Promise<void> {
  for (const { logicalBytes, lengthBytes } of cutAt(STEP_BYTES, data)) {
    await pace(lengthBytes);
    await handle.read(new Uint8Array(alignedMemory, 0, lengthBytes), 0, lengthBytes, logicalBytes);
  }
}
