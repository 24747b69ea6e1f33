import type { Extent } from '../model/extent.js';
import { BLOCK_BYTES, MIB } from '../model/units.js';
import { sum } from '../stats/summary.js';

/**
 * How much of an extent's beginning may read slowly: several MiB, or most of a short extent (Borge's thesis, 3.3.1).
 */
const START = { bytes: 8 * MIB, share: 0.75 };
/** In an extent of at least this length, a slow start is too small a part to matter. */
const HARMLESS_EXTENT_BYTES = 64 * MIB;

export type FileRange = Pick<Extent, 'logicalBytes' | 'lengthBytes'>;

export function bytesIn(fileRanges: readonly FileRange[]): number {
  return sum(fileRanges.map(({ lengthBytes }) => lengthBytes));
}

/** Whether a file of `bytes` has so many extents that extent boundaries and slow starts can make it look aged. */
export function hasManyExtents(extents: readonly FileRange[], bytes: number): boolean {
  return extents.length > 2 && bytes / extents.length < HARMLESS_EXTENT_BYTES;
}

/**
 * Returns each extent without its beginning, where reads may start slowly. At least the last `leastBytes` of an extent
 * are kept, and extents shorter than that are dropped.
 */
export function insides(extents: readonly FileRange[], leastBytes: number): FileRange[] {
  return extents
    .filter(({ lengthBytes }) => lengthBytes >= leastBytes)
    .map(({ logicalBytes, lengthBytes }) => {
      const startBytes = Math.min(START.bytes, START.share * lengthBytes, lengthBytes - leastBytes);
      const skipped = startBytes - (startBytes % BLOCK_BYTES);
      return { logicalBytes: logicalBytes + skipped, lengthBytes: lengthBytes - skipped };
    });
}

/** Merges adjacent ranges. The ranges must be in file order. */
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
  for (const range of fileRanges) {
    for (; next < blocksIn(range) && offsets.length < count; next += stride) {
      offsets.push(range.logicalBytes + Math.floor(next) * blockBytes);
    }
    next -= blocksIn(range);
  }
  return offsets;
}

/**
 * Splits offsets into two interleaved sets that span the same data. Reading a slow block can make it fast again, so the
 * second set is kept unread, for confirming what the first one shows.
 */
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

/** The intersection of two lists of ranges, each of which is in file order. */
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

/** Cuts a list of ranges off after a total of `bytes`. */
export function firstBytesOf(ranges: readonly FileRange[], bytes: number): FileRange[] {
  let leftBytes = bytes;
  return ranges.flatMap(({ logicalBytes, lengthBytes }) => {
    const takenBytes = Math.min(lengthBytes, leftBytes);
    leftBytes -= takenBytes;
    return takenBytes > 0 ? { logicalBytes, lengthBytes: takenBytes } : [];
  });
}
