import type { FileHandle } from 'node:fs/promises';
import type { Area } from '../host/block-device.js';
import { YOUNG_MS } from '../judge/references.js';
import type { Range } from '../model/range.js';
import { BLOCK_BYTES, MIB } from '../model/units.js';
import { thinned } from '../stats/curves.js';
import { clamp } from '../stats/summary.js';
import { timeInThread } from './readers/builtin.js';
import type { SingleRead } from './readers/timed-reads.js';

/** Enough that a slow tenth of the data holds three of those that are followed. */
export const RANGES = { surveyed: 256, followed: 32, young: 4, least: 4 };
/** A comparison reads a quarter of the longest. A small device is cut into `perDevice` shorter ones. */
const LENGTH = { leastBytes: MIB, mostBytes: 64 * MIB, perDevice: 64 };
/** A block in each sixteenth of a range stands for it. `most` of them make it new data, and `half` make it data at all. */
const PROBES = { all: 16, most: 12, half: 8 };

/** What is known of one place on a device. No content is kept. */
export interface Place extends Range {
  /** A keyed hash of each probed block; 0 for a blank one. */
  prints?: number[];
  /** When its content was seen to change. Unknown for data that was there at the start. */
  changedMs?: number;
  isFollowed?: boolean;
  /** Its file system has freed most of it, so whatever it holds is nobody's data. */
  isFree?: boolean;
}

/** Spread evenly over the area, on whole MiB. */
export function placesIn({ startBytes, sizeBytes }: Pick<Area, 'startBytes' | 'sizeBytes'>): Place[] {
  const inMib = (bytes: number): number => Math.floor(bytes / MIB) * MIB;
  const length = clamp(inMib(sizeBytes / LENGTH.perDevice), LENGTH.leastBytes, LENGTH.mostBytes);
  const count = Math.min(RANGES.surveyed, Math.floor(sizeBytes / length));
  return Array.from({ length: count }, (_, index) => ({
    offset_bytes: startBytes + inMib((index * sizeBytes) / count),
    length_bytes: length,
  }));
}

function filledProbes({ prints = [] }: Place): number {
  return prints.filter(Boolean).length;
}

export function holdsData(place: Place): boolean {
  return !place.isFree && filledProbes(place) >= PROBES.half;
}

export function isFull(place: Place): boolean {
  return filledProbes(place) === PROBES.all;
}

export function isYoung(place: Place, nowMs: number): boolean {
  return holdsData(place) && nowMs - (place.changedMs ?? Number.NEGATIVE_INFINITY) <= YOUNG_MS;
}

/** Takes a place's new fingerprints, and tells whether it has been rewritten. A few blocks that change leave it as old as it was. */
export function noteContent(place: Place, prints: number[], nowMs: number): boolean {
  const before = place.prints;
  const changed = prints.filter((print, at) => print !== 0 && print !== before?.[at]).length;
  place.prints = prints;
  const isRewritten =
    before !== undefined && holdsData(place) && changed >= (PROBES.most / PROBES.all) * filledProbes(place);
  if (isRewritten) place.changedMs = nowMs;
  return isRewritten;
}

/** A block that cannot be read keeps its fingerprint, or counts as data, so that a comparison meets the error and reports it. */
export async function readPrints(file: FileHandle, area: Area, place: Place, hashKey: Uint8Array): Promise<number[]> {
  const stepBytes = place.length_bytes / PROBES.all;
  const reads = Array.from(
    { length: PROBES.all },
    (_, probe): SingleRead => [file.fd, place.offset_bytes - area.startBytes + probe * stepBytes],
  );
  const outcomes = await timeInThread({ reads, blockBytes: BLOCK_BYTES, hashKey });
  return outcomes.map((outcome, at) =>
    typeof outcome === 'object' ? (outcome.print ?? 0) : (place.prints?.[at] ?? 1),
  );
}

/**
 * Marks the places to follow. One stays for as long as it holds data, since a small change needs its own past; but when
 * the data has spread, those in crowded parts give way. `isWanted` ones always stay.
 */
export function chooseFollowed(places: readonly Place[], isWanted: (place: Place) => boolean): void {
  const data = places.filter(holdsData);
  const strata = Math.min(RANGES.followed, data.length);
  const chosen = new Set(data.filter((place) => place.isFollowed && isWanted(place)));
  for (let stratum = 0; stratum < strata; stratum++) {
    const own = data.slice(
      Math.floor((stratum * data.length) / strata),
      Math.floor(((stratum + 1) * data.length) / strata),
    );
    chosen.add(own.find(({ isFollowed }) => isFollowed) ?? (own[own.length >> 1] as Place));
  }
  for (const place of places) place.isFollowed = chosen.has(place);
}

/** Those that are followed, and some young data of several ages from among the others. */
export function placesToCompare(places: readonly Place[], nowMs: number, isWanted: (place: Place) => boolean): Place[] {
  const young = places.filter((place) => isYoung(place, nowMs)).sort((a, b) => (a.changedMs ?? 0) - (b.changedMs ?? 0));
  const standing = places.filter((place) => holdsData(place) && (place.isFollowed || isWanted(place)));
  return [...new Set([...thinned(young, RANGES.young), ...standing])];
}
