import type { FileHandle } from 'node:fs/promises';
import { REQUEST_BYTES } from '../../model/reading.js';
import { BLOCK_BYTES } from '../../model/units.js';
import { sum } from '../../stats/summary.js';
import type { FileRange } from '../offsets.js';

/** A request's worth of a file or a device, by a name under which it can be opened again. */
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
  /** Its folder, or its part of the device. */
  location: string;
}

/** Why data cannot be timed now. `gone` is for a file that has been renamed or deleted since it was listed. */
export type Obstacle = 'written' | 'gone' | 'leased' | 'cached' | 'forbidden';

/** Why a draw gives no sample: it met no data, data that cannot be timed now, or an error of the drive. */
export type Miss = 'no-data' | Obstacle | { failed: Spot; error: string };

/** Data that can be drawn from by bytes. It is made for one slice, and closed after it. */
export interface Population {
  listedBytes: number;
  /** Known to be there, and not among the listed bytes. */
  forbiddenBytes: number;
  /** So many draws may be made for each sample that is wanted. */
  drawsPerSample: number;
  leavesOut: 'blank' | 'cached';
  /** Each position is a share of all the bytes, from 0 to 1. `onOpen` is told of each spot before it is touched. */
  draw(positions: readonly number[], onOpen: (spot: Spot) => void, signal: AbortSignal): Promise<(Block | Miss)[]>;
  /** Asked after the timing, first of the blocks that look slow. Undefined if the block's time counts. */
  recheck(block: Block, looksSlow: boolean): Promise<Miss | undefined>;
  close(): Promise<void>;
}

/** Young data, open for direct reads. */
export interface Reference extends Pick<Spot, 'name' | 'path'> {
  file: FileHandle;
  /** Each has room for a request of 256 KiB. */
  fileRanges: readonly FileRange[];
  ageS?: number;
}

/** The part that holds the byte at this share of them all, and how far into the part that byte lies. */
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

/** The request that covers the byte at this share of the ranges: of `mostBytes`, or the largest power of two that fits. */
export function requestAt(
  fileRanges: readonly FileRange[],
  share: number,
  mostBytes = REQUEST_BYTES,
): Pick<Spot, 'offset' | 'bytes'> {
  const [{ logicalBytes, lengthBytes }, intoBytes] = locateShare(fileRanges, (stretch) => stretch.lengthBytes, share);
  const roomBytes = Math.ceil(lengthBytes / BLOCK_BYTES) * BLOCK_BYTES;
  const bytes = Math.min(mostBytes, 2 ** Math.floor(Math.log2(roomBytes)));
  return { offset: logicalBytes + Math.min(Math.floor(intoBytes / bytes) * bytes, roomBytes - bytes), bytes };
}
