import { randomFill } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { promisify } from 'node:util';
import { MIN_EXTENTS } from '../detect/intrinsic/extent-starts.js';
import { whyNotMeasurable } from '../detect/intrinsic/measurable.js';
import { fallocate } from '../host/libc.js';
import { evict } from '../host/page-cache.js';
import type { Reading } from '../model/reading.js';
import { BLOCK_BYTES, formatBytes, MIB } from '../model/units.js';

/** How many extents the fragmented file gets. The most fragmented files in Borge's thesis had 29. */
const EXTENTS = 32;
/**
 * The extent length needed to measure a slow start. A slow start is measured against the end of the same extent, and
 * lasts for half or more of 8 MiB (Borge's thesis, 3.3.1).
 */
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

/**
 * Divides a file into the pieces that become its extents. From 256 MiB up, all are of equal length. A smaller file ends
 * with as many 8 MiB pieces as fit, and begins with short ones that bring the count up to `EXTENTS`.
 */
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

/**
 * Fragments a file on ext4 or XFS, which allocate a block next to its neighbour in the file. It preallocates twice the
 * size, and then collapses a range after each piece. Returns false if the file system refuses.
 */
async function cutGaps({ fd }: FileHandle, pieces: readonly Piece[], bytes: number): Promise<boolean> {
  if ((await fallocate(fd, 0, 0, 2 * bytes + BLOCK_BYTES)) !== 0) return false;
  for (const { offsetBytes, lengthBytes } of pieces) {
    if ((await fallocate(fd, COLLAPSE_RANGE, offsetBytes + lengthBytes, lengthBytes)) !== 0) return false;
  }
  return true;
}

/**
 * Fragments a file on btrfs, which allocates blocks in the order in which they are requested. After each piece it
 * preallocates a spacer beyond the file's final size.
 */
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
 * Given a buffered reading of a file that `fillFragmented` wrote, returns why its extent starts cannot be measured.
 * Undefined if there is no permanent obstacle, even if this one reading was too noisy to measure them.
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
