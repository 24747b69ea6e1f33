import type { FileHandle } from 'node:fs/promises';
import { moveExtents } from '../host/exchange.js';
import { cachedFraction, evictRange } from '../host/page-cache.js';
import { codeOf } from '../model/errors.js';
import { GIB } from '../model/units.js';
import { MAX_CACHED_SHARE } from '../probe/cache-guard.js';
import type { Stretch } from '../probe/offsets.js';
import { copyTo, cutAt, type Pace, PIECE_BYTES, piecesOf, STEP_BYTES, withDonor } from './donor.js';
import { CHANGED, isWrittenTwice, type Subject, Unsafe } from './subject.js';

/** The kernel's locks protect other writers, so the file may be in use. */
export async function moveOnExt4(subject: Subject, writable: FileHandle, pace: Pace): Promise<void> {
  const { handle, stats, blockBytes, volume } = subject;
  const isInUse = (cachedFraction(handle, Math.min(stats.size, GIB)) ?? 0) > MAX_CACHED_SHARE;
  const buffer = Buffer.allocUnsafe(STEP_BYTES);
  for (const [offsetBytes, stretches] of piecesOf(subject.data)) {
    await withDonor(subject, stretches, async (donor) => {
      const exchange = ({ logicalBytes, lengthBytes }: Stretch): void =>
        moveExtents(writable.fd, donor.fd, logicalBytes / blockBytes, lengthBytes / blockBytes);
      if (isWrittenTwice(volume)) await copyTo(donor, subject, stretches, pace);
      const moved: Stretch[] = [];
      try {
        for (const step of cutAt(STEP_BYTES, stretches)) {
          // The kernel would read it a page at a time.
          await writable.read(buffer, 0, step.lengthBytes, step.logicalBytes);
          exchange(step);
          moved.push(step);
          await pace(step.lengthBytes);
        }
      } catch (error) {
        const hasShrunk = codeOf(error) === 'ENODATA' || (await handle.stat()).size < stats.size;
        throw hasShrunk ? new Unsafe(CHANGED) : error;
      } finally {
        // The donor holds the old blocks until the new ones are on the drive, and gives them back if they cannot be.
        await writable.sync().catch(async (error: unknown) => {
          moved.forEach(exchange);
          await writable.sync();
          throw error;
        });
        if (!isInUse) await evictRange(handle, offsetBytes, PIECE_BYTES);
      }
    });
  }
}
