import { existsSync } from 'node:fs';
import { type Disk, diskAt } from './block-stack.js';
import { lowerDevices } from './members.js';
import { attribute, type System, THIS_SYSTEM } from './system.js';
import type { Volume } from './volume.js';

/** LVM marks the hidden volumes of dm-cache and dm-writecache by the end of their UUIDs. */
const LVM_CACHE_PART = /^LVM-.*-(cdata|cvol|cpool|wcorig|corig)$/;

/** Why a read that reaches this device may still not reach flash; undefined if nothing is known to lie between. */
export function cacheBeneathDevice(disk: Disk, system: System = THIS_SYSTEM): string | undefined {
  if (attribute(disk.sysPath, 'loop/dio') === '0')
    return `${disk.name} is a loop device without direct I/O, so the page cache of its backing file can answer`;
  if (disk.name.startsWith('bcache')) return `${disk.name} answers from a cache drive what has been read lately`;
  if (LVM_CACHE_PART.test(attribute(disk.sysPath, 'dm/uuid') ?? ''))
    return 'an LVM cache answers from another drive what has been used lately';
  return lowerDevices(disk)
    .filter((device) => existsSync(`${system.sys}/dev/block/${device}`))
    .map((device) => cacheBeneathDevice(diskAt(system, device), system))
    .find((reason) => reason !== undefined);
}

/**
 * Returns why read latencies on this file system may not be those of its drive, so that they prove the data neither
 * slow nor healthy. Undefined if no cache or other layer is known to lie between.
 */
export function cacheBeneath({ mount, disks, cache }: Volume, system: System = THIS_SYSTEM): string | undefined {
  if (cache) return cache;
  if (disks.length === 0)
    return `${mount.type} lies on other file systems or hosts, so it is unknown which drive or cache answers a read`;
  const hasOwnDevice = existsSync(`${system.sys}/dev/block/${mount.device}`);
  return (hasOwnDevice ? [diskAt(system, mount.device)] : disks)
    .map((disk) => cacheBeneathDevice(disk, system))
    .find((reason) => reason !== undefined);
}
