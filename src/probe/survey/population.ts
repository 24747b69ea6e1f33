import type { FileHandle } from 'node:fs/promises';
import { REQUEST_BYTES } from '../../model/reading.js';
import { BLOCK_BYTES } from '../../model/units.js';
import { sum } from '../../stats/summary.js';
import type { FileRange } from '../offsets.js';

/** The position and size of one request in a file or device, with the path by which that can be opened again. */
export interface Spot {
  /** For the `file` column: a path, or the name of a range. */
  name: string;
  /** The path, with one character for each of its bytes. */
  path: string;
  offset: number;
  bytes: number;
}

/** A spot that is open for direct reads. */
export interface Block extends Spot {
  file: FileHandle;
  ageS?: number;
  /** Where the block is, for reporting slow data: its folder, or the number of its part of the device. */
  location: string;
}

/** Why data cannot be timed now. `gone` is for a file that has been renamed or deleted since it was listed. */
export type Obstacle = 'written' | 'gone' | 'leased' | 'cached' | 'forbidden';

/** Why a draw gives no sample: it met no data, data that cannot be timed now, or an error of the drive. */
export type Miss = 'no-data' | Obstacle | { failed: Spot; error: string };

/**
 * A folder's files or a device, from which the survey draws samples in proportion to bytes. A population is made for
 * one slice (one batch of samples), and closed after it.
 */
export interface Population {
  listedBytes: number;
  /** Bytes that exist but may not be read. They are not included in `listedBytes`. */
  forbiddenBytes: number;
  /** So many draws may be made for each sample that is wanted. */
  drawsPerSample: number;
  leavesOut: 'blank' | 'cached';
  /** Each position is a share of all the bytes, from 0 to 1. `onOpen` is called with each spot before it is opened. */
  draw(positions: readonly number[], onOpen: (spot: Spot) => void, signal: AbortSignal): Promise<(Block | Miss)[]>;
  /**
   * Checks after the timing that a block is still valid data, and returns why not, or undefined if its latency counts.
   * It is called for the slowest blocks first.
   */
  recheck(block: Block, looksSlow: boolean): Promise<Miss | undefined>;
  close(): Promise<void>;
}

/** Young data, open for direct reads. */
export interface Reference extends Pick<Spot, 'name' | 'path'> {
  file: FileHandle;
  /** The ranges that may be read. Each has room for a request of 256 KiB. */
  fileRanges: readonly FileRange[];
  ageS?: number;
}

/** Finds the byte that lies at the fraction `share` of all the parts' bytes. Returns its part, and its offset there. */
export function locateShare<Part>(
  parts: readonly Part[],
  bytesOf: (part: Part) => number,
  share: number,
): [part: Part, intoBytes: number] {
  let leftBytes = share * sum(parts.map(bytesOf));
  for (const part of parts.slice(0, -1)) {
    if (leftBytes < bytesOf(part)) return [part, leftBytes];
    leftBytes -= bytesOf(part);
  }
  return [parts.at(-1) as Part, leftBytes];
}

/**
 * The request that covers the byte at the fraction `share` of the ranges. Its size is `mostBytes`, or the largest power
 * of two that fits in the range if that is less.
 */
export function requestAt(
  fileRanges: readonly FileRange[],
  share: number,
  mostBytes = REQUEST_BYTES,
): Pick<Spot, 'offset' | 'bytes'> {
  const [{ logicalBytes, lengthBytes }, intoBytes] = locateShare(fileRanges, (range) => range.lengthBytes, share);
  const roomBytes = Math.ceil(lengthBytes / BLOCK_BYTES) * BLOCK_BYTES;
  const bytes = Math.min(mostBytes, 2 ** Math.floor(Math.log2(roomBytes)));
  return { offset: logicalBytes + Math.min(Math.floor(intoBytes / bytes) * bytes, roomBytes - bytes), bytes };
}
