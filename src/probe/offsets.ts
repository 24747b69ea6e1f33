import type { Extent } from '../model/extent.js';
import { BLOCK_BYTES, MIB } from '../model/units.js';
import { sum } from '../stats/summary.js';

/** A slow start lasts some MiB, or most of a short extent (thesis 3.3.1). */
const START = { bytes: 8 * MIB, share: 0.75 };
/** A slow start is lost in an extent of this length. */
const HARMLESS_EXTENT_BYTES = 64 * MIB;

export type FileRange = Pick<Extent, 'logicalBytes' | 'lengthBytes'>;

export function bytesIn(fileRanges: readonly FileRange[]): number {
  return sum(fileRanges.map(({ lengthBytes }) => lengthBytes));
}

/** Whether seams and slow starts can make a file of so many bytes look like old data. */
export function hasManyExtents(extents: readonly FileRange[], bytes: number): boolean {
  return extents.length > 2 && bytes / extents.length < HARMLESS_EXTENT_BYTES;
}

/** The part of each extent that neither a seam nor a slow start touches, but at least its last `leastBytes`. */
export function insides(extents: readonly FileRange[], leastBytes: number): FileRange[] {
  return extents
    .filter(({ lengthBytes }) => lengthBytes >= leastBytes)
    .map(({ logicalBytes, lengthBytes }) => {
      const startBytes = Math.min(START.bytes, START.share * lengthBytes, lengthBytes - leastBytes);
      const skipped = startBytes - (startBytes % BLOCK_BYTES);
      return { logicalBytes: logicalBytes + skipped, lengthBytes: lengthBytes - skipped };
    });
}

/** The same ground, with those that touch as one. They are in file order. */
export function joined(fileRanges: readonly FileRange[]): FileRange[] {
  const runs: FileRange[] = [];
  for (const { logicalBytes, lengthBytes } of fileRanges) {
    const last = runs.at(-1);
    if (last && last.logicalBytes + last.lengthBytes === logicalBytes) last.lengthBytes += lengthBytes;
    else runs.push({ logicalBytes, lengthBytes });
  }
  return runs;
}

/** Up to `count` requests spread evenly over the ranges, each within one. `phase`, from 0 to 1, shifts them all. */
export function spreadOver(fileRanges: readonly FileRange[], blockBytes: number, count: number, phase = 0): number[] {
  const blocksIn = ({ lengthBytes }: FileRange): number => Math.floor(lengthBytes / blockBytes);
  const stride = Math.max(1, sum(fileRanges.map(blocksIn)) / count);
  const offsets: number[] = [];
  let next = phase * stride;
  for (const stretch of fileRanges) {
    for (; next < blocksIn(stretch) && offsets.length < count; next += stride) {
      offsets.push(stretch.logicalBytes + Math.floor(next) * blockBytes);
    }
    next -= blocksIn(stretch);
  }
  return offsets;
}

/** Two sets that cover the same ground. A read can cure a block, so the second is kept unread to confirm the first. */
export function alternate(offsets: readonly number[]): [first: number[], second: number[]] {
  return [offsets.filter((_, at) => at % 2 === 0), offsets.filter((_, at) => at % 2 === 1)];
}

/** Exactly `count` of the offsets, evenly spread and in their order; some come more than once if there are too few. */
export function resampled(offsets: readonly number[], count: number): number[] {
  return Array.from({ length: count }, (_, at) => offsets[Math.floor((at * offsets.length) / count)] ?? []).flat();
}

export function endOf({ logicalBytes, lengthBytes }: FileRange): number {
  return logicalBytes + lengthBytes;
}

export function rangeBetween(fromBytes: number, toBytes: number): FileRange {
  return { logicalBytes: fromBytes, lengthBytes: toBytes - fromBytes };
}

/** What both cover. Each list is in file order. */
export function overlapOf(some: readonly FileRange[], others: readonly FileRange[]): FileRange[] {
  return some
    .flatMap((one) =>
      others.map((other) =>
        rangeBetween(Math.max(one.logicalBytes, other.logicalBytes), Math.min(endOf(one), endOf(other))),
      ),
    )
    .filter(({ lengthBytes }) => lengthBytes > 0);
}

/** What `ranges` cover and `taken` do not. Each list is in the order of its starts, and `taken` may overlap. */
export function without(ranges: readonly FileRange[], taken: readonly FileRange[]): FileRange[] {
  const gaps: FileRange[] = [];
  let fromBytes = 0;
  for (const range of taken) {
    gaps.push(rangeBetween(fromBytes, range.logicalBytes));
    fromBytes = Math.max(fromBytes, endOf(range));
  }
  return overlapOf(ranges, [...gaps, rangeBetween(fromBytes, Number.MAX_SAFE_INTEGER)]);
}

/** The ranges up to where they have covered so many bytes. */
export function firstBytesOf(ranges: readonly FileRange[], bytes: number): FileRange[] {
  let leftBytes = bytes;
  return ranges.flatMap(({ logicalBytes, lengthBytes }) => {
    const takenBytes = Math.min(lengthBytes, leftBytes);
    leftBytes -= takenBytes;
    return takenBytes > 0 ? { logicalBytes, lengthBytes: takenBytes } : [];
  });
}
