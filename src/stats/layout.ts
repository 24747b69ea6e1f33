import type { Extent } from '../model/extent.js';
import type { Requests } from '../model/requests.js';
import type { Layout } from '../model/tracked-file.js';
import { BLOCK_BYTES, round } from '../model/units.js';

/** The share of blocks that directly follow the block before them (Conway et al., FAST '17). */
function score(totalBytes: number, jumps: number): number {
  const steps = Math.ceil(totalBytes / BLOCK_BYTES) - 1;
  return steps > 0 ? round(Math.max(0, 1 - jumps / steps), 6) : 1;
}

/** Needs at least one extent. The d-span runs from the file's first physical byte to its last (He et al., FAST '15). */
export function layoutOf(extents: readonly Extent[]): Layout {
  let [lowest, highest, totalBytes, jumps] = [Number.POSITIVE_INFINITY, 0, 0, 0];
  let previousEnd: number | undefined;
  for (const { physicalBytes, lengthBytes } of extents) {
    if (previousEnd !== undefined && previousEnd !== physicalBytes) jumps++;
    previousEnd = physicalBytes + lengthBytes;
    lowest = Math.min(lowest, physicalBytes);
    highest = Math.max(highest, previousEnd);
    totalBytes += lengthBytes;
  }
  return { extents: extents.length, d_span_bytes: highest - lowest, layout_score: score(totalBytes, jumps) };
}

/** The layout score of the blocks in the order in which the drive was asked for them. */
export function dynamicLayoutScore({ count, addressBytes, sizeBytes }: Requests): number {
  let [totalBytes, jumps] = [0, 0];
  for (let row = 0; row < count; row++) {
    if (row > 0 && addressBytes.at(row) !== addressBytes.at(row - 1) + sizeBytes.at(row - 1)) jumps++;
    totalBytes += sizeBytes.at(row);
  }
  return score(totalBytes, jumps);
}
