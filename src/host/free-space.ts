// struct fsmap_head and struct fsmap, from ioctl_getfsmap(2).

import { constants } from 'node:fs';
import type { Mount } from '../formats/mountinfo.js';
import type { Segment } from '../model/extent.js';
import type { Range } from '../model/range.js';
import type { Disk } from './block-stack.js';
import { placeVolume } from './block-stack.js';
import { numbersOfDevice, openForReading, using } from './files.js';
import { ioctl } from './libc.js';
import { disksBeneath } from './members.js';
import { THIS_SYSTEM } from './system.js';
import { readMounts } from './volume.js';

const FS_IOC_GETFSMAP = 0xc0c0583b;
const HEAD = { bytes: 192, capacity: 8, entries: 12, lowKey: 64, highKey: 128 };
const RECORD = { bytes: 64, device: 0, flags: 4, physical: 8, owner: 16, offset: 24, length: 32 };
const FMR_OF_SPECIAL_OWNER = 0x10;
const FMR_OWN_FREE = 1n;
/** The most records fetched for one range. Any part of the range that they do not cover counts as in use. */
const RECORDS = 512;
const ANSWERING = ['ext4', 'xfs'];

/** Which parts of a disk the file systems that are mounted on it have freed. */
export class FreeSpace {
  /** The total time spent in `usedIn`. On a large ext4 each query takes milliseconds, so callers limit this total. */
  spentMs = 0;
  readonly #volumes: { mount: Mount; segments: Segment[] }[];

  private constructor(volumes: { mount: Mount; segments: Segment[] }[]) {
    this.#volumes = volumes;
  }

  /**
   * Finds the disk's mounted file systems that can report free space: ext4 and XFS, on the whole disk, a partition or
   * linear LVM.
   */
  static async on(disk: Disk): Promise<FreeSpace> {
    const mounts = readMounts().filter(({ type }) => ANSWERING.includes(type));
    const volumes = [];
    for (const mount of new Map(mounts.toReversed().map((one) => [one.device, one])).values()) {
      if (!disksBeneath(THIS_SYSTEM, [mount.device]).some(({ device }) => device === disk.device)) continue;
      const placement = await placeVolume(THIS_SYSTEM, mount.device);
      if ('segments' in placement && placement.disk.device === disk.device)
        volumes.push({ mount, segments: placement.segments });
    }
    return new FreeSpace(volumes);
  }

  /** The parts of a range of the disk that are not known to be free, in order. */
  async usedIn({ offset_bytes, length_bytes }: Range): Promise<Range[]> {
    const startMs = performance.now();
    const endBytes = offset_bytes + length_bytes;
    const free: [from: number, to: number][] = [];
    for (const { mount, segments } of this.#volumes) {
      for (const { diskBytes, volumeBytes, lengthBytes } of segments) {
        const [from, to] = [Math.max(offset_bytes, diskBytes), Math.min(endBytes, diskBytes + lengthBytes)];
        const shift = volumeBytes - diskBytes;
        const runs = from < to ? await freeRunsOf(mount, from + shift, to + shift).catch(() => []) : [];
        for (const [runFrom, runTo] of runs) free.push([Math.max(from, runFrom - shift), Math.min(to, runTo - shift)]);
      }
    }
    const used: Range[] = [];
    let next = offset_bytes;
    for (const [from, to] of [
      ...free.filter(([a, b]) => a < b).sort(([a], [b]) => a - b),
      [endBytes, endBytes] as const,
    ]) {
      if (from > next) used.push({ offset_bytes: next, length_bytes: from - next });
      next = Math.max(next, to);
    }
    this.spentMs += performance.now() - startMs;
    return used;
  }
}

/**
 * Lists the free ranges between two offsets of a file system's device, with FS_IOC_GETFSMAP. The mount point is open
 * only during the query, so that the file system can still be unmounted.
 */
async function freeRunsOf(
  { mountPoint, device }: Mount,
  fromBytes: number,
  toBytes: number,
): Promise<[number, number][]> {
  return using(await openForReading(mountPoint, constants.O_DIRECTORY), async (root) => {
    const { dev } = await root.stat();
    if (numbersOfDevice(dev).join(':') !== device) return [];
    const map = Buffer.alloc(HEAD.bytes + RECORDS * RECORD.bytes);
    map.writeUInt32LE(RECORDS, HEAD.capacity);
    // The high key has the greatest value in every field that is not asked about.
    map.fill(0xff, HEAD.highKey + RECORD.flags, HEAD.highKey + RECORD.length);
    for (const [key, bytes] of [
      [HEAD.lowKey, fromBytes],
      [HEAD.highKey, toBytes - 1],
    ] as const) {
      map.writeUInt32LE(dev, key + RECORD.device);
      map.writeBigUInt64LE(BigInt(bytes), key + RECORD.physical);
    }
    if ((await ioctl(root.fd, FS_IOC_GETFSMAP, map)) !== 0) return [];
    const runs: [number, number][] = [];
    for (let index = 0; index < map.readUInt32LE(HEAD.entries); index++) {
      const record = map.subarray(HEAD.bytes + index * RECORD.bytes);
      const isFree =
        record.readUInt32LE(RECORD.flags) & FMR_OF_SPECIAL_OWNER &&
        record.readBigUInt64LE(RECORD.owner) === FMR_OWN_FREE;
      const physical = Number(record.readBigUInt64LE(RECORD.physical));
      if (isFree) runs.push([physical, physical + Number(record.readBigUInt64LE(RECORD.length))]);
    }
    return runs;
  });
}
