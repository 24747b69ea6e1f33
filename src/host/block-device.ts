import { accessSync, constants } from 'node:fs';
import { type FileHandle, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Drive } from '../model/drive.js';
import { InputError } from '../model/errors.js';
import { SECTOR_BYTES } from '../model/units.js';
import { type Disk, diskAt } from './block-stack.js';
import { identify } from './drive.js';
import { numbersOfDevice, openForReading } from './files.js';
import { disksBeneath } from './members.js';
import { attribute, THIS_SYSTEM } from './system.js';

/** A block device, or a part of one, that is only ever read. */
export interface Area {
  path: string;
  /** The expected `major:minor`. `openArea` fails if the path has come to name another device. */
  device: string;
  /** The whole disk, and where on it the area lies. */
  disk: Disk;
  startBytes: number;
  sizeBytes: number;
}

export async function areaAt(path: string): Promise<Area> {
  const stats = await stat(path, { bigint: true });
  if (!stats.isBlockDevice()) throw new InputError('not a block device');
  const node = diskAt(THIS_SYSTEM, numbersOfDevice(stats.rdev).join(':'));
  if (!attribute(node.sysPath, 'partition')) return { ...wholeOf(node), path };
  const disk = diskAt(THIS_SYSTEM, attribute(dirname(node.sysPath), 'dev') ?? '');
  return { ...wholeOf(node), path, disk, startBytes: Number(attribute(node.sysPath, 'start')) * SECTOR_BYTES };
}

export function wholeOf(disk: Disk): Area {
  const sizeBytes = Number(attribute(disk.sysPath, 'size') ?? 0) * SECTOR_BYTES;
  return { path: `/dev/${disk.name.replaceAll('!', '/')}`, device: disk.device, disk, startBytes: 0, sizeBytes };
}

/** The drives that an array, volume or encrypted device is made of; none if it is a drive itself. */
export function disksUnder({ disk }: Area): Disk[] {
  return disksBeneath(THIS_SYSTEM, [disk.device]).filter(({ device }) => device !== disk.device);
}

export function mayRead(disk: Disk): boolean {
  try {
    accessSync(wholeOf(disk).path, constants.R_OK);
    return true;
  } catch {
    return false;
  }
}

/** Opens the device for direct reads. It omits O_EXCL, so that it works on a mounted device or an array's member. */
export async function openArea({ path, device }: Area): Promise<FileHandle> {
  const handle = await openForReading(path, constants.O_DIRECT);
  if (numbersOfDevice((await handle.stat({ bigint: true })).rdev).join(':') === device) return handle;
  await handle.close();
  throw new InputError(`${path} has become another device`);
}

/**
 * Identifies a disk. One with no serial number or other id is identified by its slot (its sysfs device path), since its
 * kernel name can change at any boot.
 */
export function identifyDisk(disk: Disk): Drive {
  return identify(disk, `disk:${/\/devices\/((?!virtual\/).*?)\/block\//.exec(disk.sysPath)?.[1] ?? disk.name}`);
}
