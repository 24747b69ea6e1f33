import { statfs } from 'node:fs/promises';
import { groupBy } from '../stats/curves.js';
import { sum } from '../stats/summary.js';
import { wholeOf } from './block-device.js';
import type { Disk } from './block-stack.js';
import { cacheBeneath } from './cache-beneath.js';
import { spins } from './hardware.js';
import { disksBeneath } from './members.js';
import type { System } from './system.js';
import { attribute, entries, THIS_SYSTEM } from './system.js';
import type { Volume } from './volume.js';
import { membersOf, readMounts, volumeOf } from './volume.js';

/** Memory, images, and the volumes of ZFS, none of which is a drive. */
const NOT_A_DRIVE = /^(loop|ram|zram|zd|sr|fd|nbd|nvme\d+c\d+n|mmcblk\d+boot)/;
const HOLDS_FOLDERS = ['ext2', 'ext3', 'ext4', 'xfs', 'f2fs', 'btrfs', 'zfs', 'fuse.zfs'];

export interface Ssd {
  disk: Disk;
  /** The file systems on it that are mounted for writing, each once. */
  volumes: Volume[];
}

/**
 * The whole disks of the host that have a medium, in the order of their names. `whyNot` is set for one that is no SSD.
 */
export function disksOfHost(system: System = THIS_SYSTEM): { disk: Disk; whyNot?: string }[] {
  const all = entries(system.sys, 'block').flatMap((name) => attribute(system.sys, 'block', name, 'dev') ?? []);
  const whyNot = (disk: Disk): string | undefined =>
    NOT_A_DRIVE.test(disk.name) ? 'it is a virtual or optical device' : spins(disk) === 'yes' ? 'it spins' : undefined;
  return disksBeneath(system, all)
    .filter((disk) => wholeOf(disk).sizeBytes > 0)
    .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))
    .map((disk) => ({ disk, whyNot: whyNot(disk) }));
}

/** The drives of the host that are not known to spin. */
export async function ssdsOfHost(system: System = THIS_SYSTEM): Promise<Ssd[]> {
  const disks = disksOfHost(system).flatMap(({ disk, whyNot }) => (whyNot ? [] : disk));
  const mounts = readMounts(system).filter(
    ({ type, options }) => HOLDS_FOLDERS.includes(type) && !/(^|,)ro(,|$)/.test(options),
  );
  // One mount is enough for all the datasets of a ZFS pool, or all the subvolumes and bind mounts of a file system.
  const firstOfEach = [...groupBy(mounts, ({ source }) => source.replace(/^([^/]+)\/.*/, '$1')).values()].flatMap(
    (same) => same[0] ?? [],
  );
  const volumes = await Promise.all(firstOfEach.map(({ mountPoint }) => volumeOf(mountPoint, system).catch(() => [])));
  return disks.map((disk) => ({
    disk,
    volumes: volumes.flat().filter((volume) => volume.disks.some(({ device }) => device === disk.device)),
  }));
}

/**
 * The paths through which most of each SSD's data can be read: the mount points of its file systems if they cover at
 * least half of the drive, and otherwise the block device.
 */
export async function pathsOfSsds(system: System = THIS_SYSTEM): Promise<string[]> {
  const paths = new Set<string>();
  for (const { disk, volumes } of await ssdsOfHost(system)) {
    const own = volumes.filter((volume) => !cacheBeneath(volume, system) && membersOf(volume).length === 0);
    const { path, sizeBytes } = wholeOf(disk);
    const sizes = await Promise.all(
      own.map(({ mount }) =>
        statfs(mount.mountPoint).then(
          ({ blocks, bsize }) => blocks * bsize,
          () => 0,
        ),
      ),
    );
    for (const one of sum(sizes) >= sizeBytes / 2 ? own.map(({ mount }) => mount.mountPoint) : [path]) paths.add(one);
  }
  return [...paths];
}
