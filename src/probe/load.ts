import { countersBetween } from '../formats/diskstats.js';
import type { Disk } from '../host/block-stack.js';
import { readCounters } from '../host/drive.js';

/** Discards and flushes move no data, so their time counts as the bytes that a SATA drive could have read in it. */
const BYTES_PER_BUSY_MS = 500_000;

export interface Traffic {
  readBytes: number;
  /** The times of all reads, added up. */
  readMs: number;
  /**
   * Other I/O on the drives: all reads but the monitor's own, all writes, and discards and flushes counted as bytes.
   */
  foreignBytes: number;
}

/**
 * Starts counting on the drives themselves, since an array's own counters show neither its check nor its resync.
 * The result is undefined where the kernel keeps no counts.
 */
export function meterTraffic(disks: readonly Disk[]): (ownBytes: number) => Traffic | undefined {
  const before = readCounters(disks);
  return (ownBytes) => {
    const after = readCounters(disks);
    const change = before && after && countersBetween(before, after);
    if (!change) return undefined;
    const { readBytes, readMs, writtenBytes, otherMs } = change;
    return {
      readBytes,
      readMs,
      foreignBytes: Math.max(0, readBytes - ownBytes) + writtenBytes + otherMs * BYTES_PER_BUSY_MS,
    };
  };
}
