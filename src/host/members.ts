import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import type { Mount } from '../formats/mountinfo.js';
import { parseZpoolStatus } from '../formats/zpool-status.js';
import { type Disk, diskAt } from './block-stack.js';
import { attribute, entries, type System } from './system.js';

/** Where `zpool status` may have found a name that it prints with no folder. */
const DEVICE_FOLDERS = ['', 'mapper', ...['id', 'vdev', 'path', 'partuuid', 'partlabel'].map((by) => `disk/by-${by}`)];

/**
 * The whole disks at the bottom of a stack of partitions, md and device-mapper. Each path of a multipath device is one.
 */
export function disksBeneath(system: System, devices: readonly string[]): Disk[] {
  const disks = devices.flatMap((device): Disk[] => {
    if (!existsSync(`${system.sys}/dev/block/${device}`)) return [];
    const disk = diskAt(system, device);
    const lower = lowerDevices(disk);
    return lower.length > 0 ? disksBeneath(system, lower) : [disk];
  });
  return [...new Map(disks.map((disk) => [disk.device, disk])).values()];
}

/** The `major:minor` of each device directly beneath a partition, an array or a mapped device. */
export function lowerDevices({ sysPath }: Disk): string[] {
  const lower = attribute(sysPath, 'partition')
    ? [attribute(dirname(sysPath), 'dev')]
    : entries(sysPath, 'slaves').map((slave) => attribute(sysPath, 'slaves', slave, 'dev'));
  return lower.flatMap((one) => one ?? []);
}

export function isZfs({ type }: Mount): boolean {
  return type === 'zfs' || type === 'fuse.zfs';
}

/** The `major:minor` of each device that a file system was made on. */
export async function devicesOf(mount: Mount, system: System): Promise<string[]> {
  if (mount.device && existsSync(`${system.sys}/dev/block/${mount.device}`)) return [mount.device];
  if (isZfs(mount)) return devicesOfPool(mount.source.split(/[/@]/)[0] ?? '', system);
  if (!mount.source.startsWith('/dev/')) return [];
  // btrfs has a made-up device number, and names one of its devices as the source.
  const name = kernelNameOf(mount.source);
  const pools = entries(system.sys, 'fs/btrfs').map((uuid) => entries(system.sys, 'fs/btrfs', uuid, 'devices'));
  return numbersOf(pools.find((members) => members.includes(name)) ?? [name], system);
}

/**
 * The `major:minor` of each device in a ZFS pool, from `zpool status`. The service may not open /dev/zfs, which has no
 * read-only access, so if `zpool` fails, the devices are found by their ZFS labels in udev's database.
 */
async function devicesOfPool(pool: string, system: System): Promise<string[]> {
  const paths = parseZpoolStatus(await system.zpoolStatus(pool).catch(() => '')).map(
    (name) =>
      DEVICE_FOLDERS.map((folder) => join('/dev', folder, name)).find(
        (path) => !isAbsolute(name) && existsSync(path),
      ) ?? name,
  );
  if (paths.length > 0)
    return numbersOf(paths.filter((path) => !isAbsolute(path) || path.startsWith('/dev/')).map(kernelNameOf), system);
  return entries(system.udev).flatMap((name) => {
    const lines = name.startsWith('b') ? (attribute(system.udev, name)?.split('\n') ?? []) : [];
    return lines.includes('E:ID_FS_TYPE=zfs_member') && lines.includes(`E:ID_FS_LABEL=${pool}`) ? name.slice(1) : [];
  });
}

function kernelNameOf(path: string): string {
  return basename(isAbsolute(path) && existsSync(path) ? realpathSync(path) : path);
}

function numbersOf(names: readonly string[], system: System): string[] {
  return names.flatMap((name) => attribute(system.sys, 'class/block', name, 'dev') ?? []);
}
