import { randomFill } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { MIN_EXTENTS } from '../detect/intrinsic/extent-starts.js';
import { whyNotMeasurable } from '../detect/intrinsic/measurable.js';
import { fallocate } from '../host/libc.js';
import { evict } from '../host/page-cache.js';
import type { Reading } from '../model/reading.js';
import { BLOCK_BYTES, formatBytes, MIB } from '../model/units.js';

/** The thesis's most fragmented files had 29. */
const EXTENTS = 32;
/** A slow start shows only against the end of its extent, and fills half or more of 8 MiB (thesis 3.3.1). */
const LONG_EXTENT_BYTES = 8 * MIB;
/** Dirty pages count against the service's memory, so they are written out as they come. */
const SYNC_EVERY_BYTES = 32 * MIB;
/** FALLOC_FL_COLLAPSE_RANGE, of fallocate(2). */
const COLLAPSE_RANGE = 8;

interface Piece {
  offsetBytes: number;
  lengthBytes: number;
}

function longExtentsIn(bytes: number): number {
  return bytes >= EXTENTS * LONG_EXTENT_BYTES ? EXTENTS : Math.ceil(bytes / LONG_EXTENT_BYTES) - 1;
}

/** Equal from 256 MiB up. A smaller file has as many long ones as fit, after short ones that make up the number. */
function piecesOf(bytes: number): Piece[] {
  const long = longExtentsIn(bytes) % EXTENTS;
  const [even, evenBytes] = [EXTENTS - long, bytes - long * LONG_EXTENT_BYTES];
  const startOf = (index: number): number => {
    const offsetBytes = index < even ? (index * evenBytes) / even : evenBytes + (index - even) * LONG_EXTENT_BYTES;
    return Math.ceil(offsetBytes / BLOCK_BYTES) * BLOCK_BYTES;
  };
  return Array.from({ length: EXTENTS }, (_, index) => ({
    offsetBytes: startOf(index),
    lengthBytes: startOf(index + 1) - startOf(index),
  })).filter(({ lengthBytes }) => lengthBytes > 0);
}

/** For ext4 and XFS, which place a block next to its neighbour in the file: reserves twice the room, and cuts gaps out. */
async function cutGaps({ fd }: FileHandle, pieces: readonly Piece[], bytes: number): Promise<boolean> {
  if ((await fallocate(fd, 0, 0, 2 * bytes + BLOCK_BYTES)) !== 0) return false;
  for (const { offsetBytes, lengthBytes } of pieces) {
    if ((await fallocate(fd, COLLAPSE_RANGE, offsetBytes + lengthBytes, lengthBytes)) !== 0) return false;
  }
  return true;
}

/** For btrfs, which places blocks in the order of asking: reserves a spacer past the file's end after each piece. */
async function interleaveGaps(file: FileHandle, pieces: readonly Piece[], bytes: number): Promise<void> {
  await file.truncate(0);
  for (const { offsetBytes, lengthBytes } of pieces) {
    for (const shiftBytes of [0, bytes]) await fallocate(file.fd, 0, shiftBytes + offsetBytes, lengthBytes);
  }
}

/**
 * Fills a new, empty file with incompressible data in some 30 extents that lie apart, as far as the file system allows.
 * The gaps are reserved in the file itself and never written, so a kill leaves nothing else behind.
 * Slow starts can be measured from 48 MiB up, and in every extent from 256 MiB up.
 */
export async function fillFragmented(file: FileHandle, bytes: number, signal: AbortSignal): Promise<void> {
  const pieces = piecesOf(bytes);
  if (!(await cutGaps(file, pieces, bytes))) await interleaveGaps(file, pieces, bytes);
  await file.truncate(bytes);
  const chunk = Buffer.allocUnsafe(MIB);
  for (let written = 0; written < bytes; ) {
    signal.throwIfAborted();
    await promisify(randomFill)(chunk);
    written += (await file.write(chunk, 0, Math.min(MIB, bytes - written), written)).bytesWritten;
    if (written % SYNC_EVERY_BYTES === 0 || written === bytes) {
      await file.datasync();
      await evict(file, written);
    }
  }
}

/**
 * From a buffered reading of a file that `fillFragmented` filled. Undefined if nothing lasting stands in the way,
 * though this one reading may have been too noisy to tell.
 */
export function whyExtentStartsAreNotMeasurable(reading: Reading): string | undefined {
  const { bytes, extents, readahead_kib: readaheadKib, extent_start_loss: loss, error } = reading;
  if (error || loss) return undefined;
  const extentsBytes = extents === undefined ? undefined : Array<number>(extents).fill(LONG_EXTENT_BYTES);
  const obstacle = whyNotMeasurable(extentsBytes, readaheadKib);
  if (obstacle) return obstacle;
  if (bytes !== undefined && longExtentsIn(bytes) <= MIN_EXTENTS) {
    return `A file of ${formatBytes(bytes)} is too small for ${MIN_EXTENTS + 1} extents that outlast a slow start.`;
  }
  return undefined;
}
