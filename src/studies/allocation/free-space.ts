import { closeSync, openSync, statfsSync } from 'node:fs';
import { allocate, punchHole } from '../../host/calls.js';
import { BLOCK_BYTES, MIB } from '../../model/units.js';
import { type Random, shuffled } from '../../stats/random.js';
import { sum } from '../../stats/summary.js';
import type { Treatment } from './factors.js';

/** Free extents are 4 KiB to 128 MiB, in doublings. */
const SIZES_BYTES = Array.from({ length: 16 }, (_, doublings) => BLOCK_BYTES * 2 ** doublings);
/** The median free extent of layouts 1 to 5, and the spread around it, in doublings. */
const LOGNORMAL = { centres: [2, 4.5, 7, 9.5, 12], spread: 2 };
/** Millions of holes would take minutes a run. The space that this leaves over goes into the largest size. */
const MAX_HOLES_OF_A_SIZE = 512;
/** Space left free for the filler file's extent tree, which grows as holes are punched. */
const RESERVE_BYTES = 16 * MIB;

function holesFor(freeBytes: number, centre: number): number[] {
  const weights = SIZES_BYTES.map((_, doublings) => Math.exp(-(((doublings - centre) / LOGNORMAL.spread) ** 2) / 2));
  const repeated = (bytes: number, count: number): number[] => new Array<number>(Math.floor(count)).fill(bytes);
  const holes = SIZES_BYTES.flatMap((bytes, at) =>
    repeated(bytes, Math.min(MAX_HOLES_OF_A_SIZE, (freeBytes * (weights[at] ?? 0)) / sum(weights) / bytes)),
  );
  const largest = SIZES_BYTES.at(-1) ?? 0;
  return [...holes, ...repeated(largest, (freeBytes - sum(holes)) / largest)];
}

/**
 * Fills `UsedRatio` of the file system with one preallocated file, and leaves the free space in extents of the sizes
 * that `FreeSpaceLayout` selects.
 */
export function shapeFreeSpace(root: string, { UsedRatio, FreeSpaceLayout }: Treatment, random: Random): void {
  const { bavail, bsize } = statfsSync(root);
  const blocksIn = (bytes: number): number => Math.floor(bytes / BLOCK_BYTES) * BLOCK_BYTES;
  const totalBytes = bavail * bsize - RESERVE_BYTES;
  const centre = LOGNORMAL.centres[FreeSpaceLayout - 1];
  const filler = openSync(`${root}/filler`, 'w');
  try {
    if (centre === undefined) {
      if (UsedRatio > 0) allocate(filler, blocksIn(UsedRatio * totalBytes));
      return;
    }
    allocate(filler, totalBytes);
    // At least a block stays between two holes, so that they do not join.
    const holes = shuffled(
      holesFor((1 - UsedRatio) * totalBytes - SIZES_BYTES.length * MAX_HOLES_OF_A_SIZE * BLOCK_BYTES, centre),
      random,
    );
    const gapBytes = blocksIn((totalBytes - sum(holes)) / holes.length);
    let offsetBytes = 0;
    for (const bytes of holes) {
      punchHole(filler, offsetBytes, bytes);
      offsetBytes += bytes + gapBytes;
    }
  } finally {
    closeSync(filler);
  }
}
