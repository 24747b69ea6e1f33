import type { FileHandle } from 'node:fs/promises';
import { moveExtents } from '../host/exchange.js';
import { adviseRandom, cachedFraction, evictRange } from '../host/page-cache.js';
import { codeOf } from '../model/errors.js';
import { GIB } from '../model/units.js';
import { MAX_CACHED_SHARE } from '../probe/cache-guard.js';
import type { Stretch } from '../probe/offsets.js';
import { copyTo, cutAt, type Pace, PIECE_BYTES, piecesOf, STEP_BYTES, withDonor } from './donor.js';
import { CHANGED, type Subject, Unsafe } from './subject.js';

/** A writer may dirty the next page again before it can move. */
const MOST_VAIN_TRIES = 20;

/** The kernel's locks protect other writers, so the file may be in use. */
export async function moveOnExt4(subject: Subject, writable: FileHandle, pace: Pace): Promise<void> {
  const { handle, stats, blockBytes } = subject;
  const isInUse = (cachedFraction(handle, Math.min(stats.size, GIB)) ?? 0) > MAX_CACHED_SHARE;
  const buffer = Buffer.allocUnsafe(STEP_BYTES);
  await adviseRandom(writable);
  for (const [offsetBytes, stretches] of piecesOf(subject.data)) {
    await withDonor(subject, stretches, async (donor) => {
      // The kernel points the file at its new blocks before it writes them, so they must hold the data already.
      await copyTo(donor, subject, stretches, pace);
      try {
        for (const step of cutAt(STEP_BYTES, stretches)) {
          // The kernel would read it a page at a time, and with larger folios in the cache commit its journal for each.
          await evictRange(handle, step.logicalBytes - (step.logicalBytes % STEP_BYTES), STEP_BYTES);
          await writable.read(buffer, 0, step.lengthBytes, step.logicalBytes);
          await exchange(writable, donor, step, blockBytes);
          await pace(step.lengthBytes);
        }
      } catch (error) {
        throw codeOf(error) === 'ENODATA' || (await handle.stat()).size < stats.size ? new Unsafe(CHANGED) : error;
      } finally {
        await writable.sync();
        if (!isInUse) await evictRange(handle, offsetBytes, PIECE_BYTES);
      }
    });
  }
}

async function exchange(file: FileHandle, donor: FileHandle, step: Stretch, blockBytes: number): Promise<void> {
  const endBlock = (step.logicalBytes + step.lengthBytes) / blockBytes;
  for (let block = step.logicalBytes / blockBytes, vainTries = 0; vainTries < MOST_VAIN_TRIES; await file.datasync()) {
    const moved = moveExtents(file.fd, donor.fd, block, endBlock - block);
    block += moved;
    if (block >= endBlock) return;
    vainTries = moved > 0 ? 0 : vainTries + 1;
  }
  throw new Unsafe(CHANGED);
}
