import { constants } from 'node:fs';
import { access } from 'node:fs/promises';
import { pathOfHandle, using } from '../host/files.js';
import type { Volume } from '../host/volume.js';
import type { FileRange } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { cutAt, type MoveProgress, type Pace, STEP_BYTES } from './donor.js';
import { assertMovableOnExt4, assertNotOpenElsewhere, moveOnExt4 } from './ext4.js';
import {
  assertNotInUseByKernel,
  assertNotLeased,
  type Listed,
  type OpenFile,
  openListed,
  withLayout,
} from './open-file.js';
import { untilQuiet } from './quiet.js';
import { assertMovableOnXfs, canMoveByRanges, moveOnXfs } from './xfs.js';

/** ext4 writes the data once more as it exchanges the blocks. */
export function writesPerByte({ mount }: Volume): number {
  return mount.type === 'ext4' ? 2 : 1;
}

export async function canMoveInPieces(opened: OpenFile): Promise<boolean> {
  return opened.volume.mount.type === 'ext4' || canMoveByRanges(opened);
}

async function assertOpenable(opened: OpenFile): Promise<void> {
  await assertNotLeased(opened);
  await access(pathOfHandle(opened.handle), constants.W_OK);
  await assertNotInUseByKernel(opened);
}

/** Throws the error that a move would throw, as far as that can be known without writing data. */
export async function assertMovable(opened: OpenFile): Promise<void> {
  await assertOpenable(opened);
  await (opened.volume.mount.type === 'xfs' ? assertMovableOnXfs(opened) : assertMovableOnExt4(opened));
}

/**
 * Moves one piece of a file to fresh blocks, or the whole file where it cannot be moved in pieces. If this throws or is
 * killed, the file is whole, and a part of the piece may have moved.
 */
export async function move(
  listed: Listed,
  piece: FileRange,
  progress: MoveProgress,
  signal: AbortSignal,
): Promise<void> {
  await using(await openListed(listed), async (handle) => {
    if (listed.volume.mount.type === 'ext4') assertNotOpenElsewhere(handle);
    const was = await untilQuiet(handle, signal);
    const opened = await withLayout(listed, handle, piece);
    if (opened.data.length === 0) return;
    await assertOpenable(opened);
    await (listed.volume.mount.type === 'xfs'
      ? moveOnXfs(opened, piece, was, progress)
      : moveOnExt4(opened, was, progress));
  });
}

/** Reads all of the data, for a drive on which reading makes slow data fast again. */
export async function readWhole({ handle, data }: OpenFile, pace: Pace): Promise<void> {
  for (const { logicalBytes, lengthBytes } of cutAt(STEP_BYTES, data)) {
    await pace(lengthBytes);
    await handle.read(new Uint8Array(alignedMemory, 0, lengthBytes), 0, lengthBytes, logicalBytes);
  }
}
