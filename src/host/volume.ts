import { existsSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { type Mount, mountOf, parseMountinfo } from '../formats/mountinfo.js';
import type { Drive } from '../model/drive.js';
import { InputError } from '../model/errors.js';
import type { Segment } from '../model/extent.js';
import { type Disk, placeVolume } from './block-stack.js';
import { identify } from './drive.js';
import { attribute, entries, type System, THIS_SYSTEM } from './system.js';

const IN_MEMORY = ['tmpfs', 'ramfs', 'devtmpfs', 'hugetlbfs', 'proc', 'sysfs'];
/** File systems whose extent addresses are their device's. */
const DIRECTLY_ADDRESSED = ['ext2', 'ext3', 'ext4', 'xfs', 'f2fs'];

/** A mounted file system and what lies beneath it. */
export interface Volume {
  mount: Mount;
  drive: Drive;
  /** Absent where no single block device holds the file system. */
  disk?: Disk;
  /** Where the file system lies on the disk; absent with `unmappable` saying why. */
  segments?: Segment[];
  unmappable?: string;
}

export function readMounts(system: System = THIS_SYSTEM): Mount[] {
  return parseMountinfo(attribute(system.proc, 'self/mountinfo') ?? '');
}

/** `realPath` has no symbolic links in it. */
export async function volumeOf(realPath: string, system: System = THIS_SYSTEM): Promise<Volume> {
  const mounts = readMounts(system);
  const mount = mountOf(mounts, realPath) ?? {
    device: '',
    root: '/',
    mountPoint: '/',
    type: 'unknown',
    source: '',
    options: '',
  };
  if (IN_MEMORY.includes(mount.type)) {
    throw new InputError(`it is on ${mount.type}, which lives in memory; choose a place on the drive to be measured`);
  }
  const device = blockDeviceOf(mount, system);
  if (!device) {
    const unmappable = `${mount.type} here has no single block device beneath it`;
    return { mount, drive: { drive: `${mount.type}:${mount.mountPoint}` }, unmappable };
  }
  const placement = await placeVolume(system, device);
  // Of a file system's mounts, the first is the original and the rest are binds.
  const origin = mounts.find((other) => other.device === mount.device) ?? mount;
  const drive = identify(placement.disk, `disk:${origin.mountPoint}`);
  if (DIRECTLY_ADDRESSED.includes(mount.type)) return { mount, drive, ...placement };
  return { mount, drive, disk: placement.disk, unmappable: `${mount.type} does not give device addresses for extents` };
}

function blockDeviceOf(mount: Mount, system: System): string | undefined {
  if (mount.device && existsSync(`${system.sys}/dev/block/${mount.device}`)) return mount.device;
  if (!mount.source.startsWith('/dev/')) return undefined;
  // btrfs has a made-up device number, and names one of its devices as the source.
  const name = basename(existsSync(mount.source) ? realpathSync(mount.source) : mount.source);
  const pools = entries(system.sys, 'fs/btrfs').map((uuid) => entries(system.sys, 'fs/btrfs', uuid, 'devices'));
  if (pools.some((members) => members.length > 1 && members.includes(name))) return undefined;
  return attribute(system.sys, 'class/block', name, 'dev');
}
