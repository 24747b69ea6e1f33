import type { FileHandle } from 'node:fs/promises';
import type { Area } from '../host/block-device.js';
import { YOUNG_MS } from '../judge/references.js';
import type { Range } from '../model/range.js';
import { BLOCK_BYTES, MIB } from '../model/units.js';
import { thinned } from '../stats/curves.js';
import { clamp } from '../stats/summary.js';
import { timeInThread } from './readers/builtin.js';
import type { SingleRead } from './readers/timed-reads.js';

/**
 * Numbers of ranges on a device. `followed` ranges are read in every comparison, and there are enough of them that
 * three fall in a slow tenth of the data.
 */
export const RANGES = { surveyed: 256, followed: 32, young: 4, least: 4 };
/**
 * Limits on a range's length. A comparison reads a quarter of a range of `mostBytes`. A small device is divided into
 * `perDevice` shorter ranges.
 */
const LENGTH = { leastBytes: MIB, mostBytes: 64 * MIB, perDevice: 64 };
/**
 * A range is fingerprinted by one block in each sixteenth. It holds data if at least `half` of these blocks are not
 * blank, and counts as rewritten if `most` out of `all` of the blocks with data have changed.
 */
const PROBES = { all: 16, most: 12, half: 8 };

/** What is known of one range on a device. No content is kept. */
export interface DeviceRange extends Range {
  /** A keyed hash of each probed block; 0 for a blank one. */
  fingerprints?: number[];
  /** When its content was seen to change. Unknown for data that was there at the start. */
  changedMs?: number;
  isFollowed?: boolean;
  /** True if the file system has freed most of the range, so that its content is no longer anyone's data. */
  isFree?: boolean;
}

/** Chooses ranges that are spread evenly over the area, at whole MiB from its start. */
export function rangesIn({ startBytes, sizeBytes }: Pick<Area, 'startBytes' | 'sizeBytes'>): DeviceRange[] {
  const inMib = (bytes: number): number => Math.floor(bytes / MIB) * MIB;
  const length = clamp(inMib(sizeBytes / LENGTH.perDevice), LENGTH.leastBytes, LENGTH.mostBytes);
  const count = Math.min(RANGES.surveyed, Math.floor(sizeBytes / length));
  return Array.from({ length: count }, (_, index) => ({
    offset_bytes: startBytes + inMib((index * sizeBytes) / count),
    length_bytes: length,
  }));
}

function filledProbes({ fingerprints = [] }: DeviceRange): number {
  return fingerprints.filter(Boolean).length;
}

export function holdsData(range: DeviceRange): boolean {
  return !range.isFree && filledProbes(range) >= PROBES.half;
}

export function isFull(range: DeviceRange): boolean {
  return filledProbes(range) === PROBES.all;
}

export function isYoung(range: DeviceRange, nowMs: number): boolean {
  return holdsData(range) && nowMs - (range.changedMs ?? Number.NEGATIVE_INFINITY) <= YOUNG_MS;
}

/**
 * Stores a range's new fingerprints, and returns whether the range has been rewritten. A change in only a few blocks
 * does not reset its age.
 */
export function noteContent(range: DeviceRange, fingerprints: number[], nowMs: number): boolean {
  const before = range.fingerprints;
  const changed = fingerprints.filter((fingerprint, at) => fingerprint !== 0 && fingerprint !== before?.[at]).length;
  range.fingerprints = fingerprints;
  const isRewritten =
    before !== undefined && holdsData(range) && changed >= (PROBES.most / PROBES.all) * filledProbes(range);
  if (isRewritten) range.changedMs = nowMs;
  return isRewritten;
}

/**
 * Reads the fingerprints of a range. An unreadable block keeps its previous fingerprint, or counts as data if it had
 * none, so that a comparison still reads the range and reports the error.
 */
export async function readFingerprints(
  file: FileHandle,
  area: Area,
  range: DeviceRange,
  hashKey: Uint8Array,
): Promise<number[]> {
  const stepBytes = range.length_bytes / PROBES.all;
  const reads = Array.from(
    { length: PROBES.all },
    (_, probe): SingleRead => [file.fd, range.offset_bytes - area.startBytes + probe * stepBytes],
  );
  const outcomes = await timeInThread({ reads, blockBytes: BLOCK_BYTES, hashKey });
  return outcomes.map((outcome, at) =>
    typeof outcome === 'object' ? (outcome.fingerprint ?? 0) : (range.fingerprints?.[at] ?? 1),
  );
}

/**
 * Marks the ranges that are read in every comparison: one from each equal group of the ranges that hold data. A range
 * that is already followed is preferred, since a small slowdown shows only against the range's own history. If several
 * followed ranges fall in one group, only the first stays, along with any for which `isWanted` is true.
 */
export function chooseFollowed(ranges: readonly DeviceRange[], isWanted: (range: DeviceRange) => boolean): void {
  const data = ranges.filter(holdsData);
  const strata = Math.min(RANGES.followed, data.length);
  const chosen = new Set(data.filter((range) => range.isFollowed && isWanted(range)));
  for (let stratum = 0; stratum < strata; stratum++) {
    const own = data.slice(
      Math.floor((stratum * data.length) / strata),
      Math.floor(((stratum + 1) * data.length) / strata),
    );
    chosen.add(own.find(({ isFollowed }) => isFollowed) ?? (own[own.length >> 1] as DeviceRange));
  }
  for (const range of ranges) range.isFollowed = chosen.has(range);
}

/** The ranges to read in a comparison: the followed and wanted ones, and a few young ones of different ages. */
export function rangesToCompare(
  ranges: readonly DeviceRange[],
  nowMs: number,
  isWanted: (range: DeviceRange) => boolean,
): DeviceRange[] {
  const young = ranges.filter((range) => isYoung(range, nowMs)).sort((a, b) => (a.changedMs ?? 0) - (b.changedMs ?? 0));
  const standing = ranges.filter((range) => holdsData(range) && (range.isFollowed || isWanted(range)));
  return [...new Set([...thinned(young, RANGES.young), ...standing])];
}
