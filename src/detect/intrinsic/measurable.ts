import { formatBytes, KIB, plural } from '../../model/units.js';
import { MIN_EXTENTS, MIN_REQUESTS_PER_EXTENT } from './extent-starts.js';

/** The size of a buffered read's requests at the kernel's default readahead. */
const USUAL_REQUEST_BYTES = 256 * KIB;

/**
 * Why extent starts cannot be measured in a file however often it is read, or undefined if they can be. `extentsBytes`
 * holds the lengths of its extents in file order.
 */
export function whyNotMeasurable(extentsBytes: readonly number[] | undefined, readaheadKib = 0): string | undefined {
  if (!extentsBytes) return 'This file system does not tell where the extents of a file lie.';
  const needed = MIN_EXTENTS + 1;
  if (extentsBytes.length < needed) {
    return `This file system laid the file out in ${plural(extentsBytes.length, 'extent')}, and ${needed} are needed.`;
  }
  const haveRoomFor = (requestBytes: number): boolean =>
    extentsBytes.slice(1).filter((bytes) => bytes >= MIN_REQUESTS_PER_EXTENT * requestBytes).length >= MIN_EXTENTS;
  // POSIX_FADV_SEQUENTIAL doubles the readahead.
  if (haveRoomFor(2 * readaheadKib * KIB)) return undefined;
  return haveRoomFor(USUAL_REQUEST_BYTES)
    ? `A readahead of ${formatBytes(readaheadKib * KIB)} fetches an extent in too few requests to tell its start from its end.`
    : 'The extents are too short to tell a start from an end.';
}
