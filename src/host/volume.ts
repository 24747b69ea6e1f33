import type { Stats } from 'node:fs';
import { type Mount, mountOf, parseMountinfo } from '../formats/mountinfo.js';
import type { Drive } from '../model/drive.js';
import { InputError } from '../model/errors.js';
import type { Segment } from '../model/extent.js';
import { type Disk, placeVolume } from './block-stack.js';
import { identify } from './drive.js';
import { devicesOf, disksBeneath, isZfs } from './members.js';
import { attribute, type System, THIS_SYSTEM } from './system.js';
import { idAmongTwins } from './twins.js';

const IN_MEMORY = ['tmpfs', 'ramfs', 'devtmpfs', 'hugetlbfs', 'proc', 'sysfs'];
/** File systems whose extent addresses are their device's. */
const DIRECTLY_ADDRESSED = ['ext2', 'ext3', 'ext4', 'xfs', 'f2fs'];

/** A mounted file system and what lies beneath it. */
export interface Volume {
  mount: Mount;
  drive: Drive;
  /** Absent where no single block device holds the file system. */
  disk?: Disk;
  /** The drives at the bottom of the stack, where they can be found. */
  disks: Disk[];
  /** Why reads of files here may be answered by a cache that cannot be bypassed. Absent if there is no such cache. */
  cache?: string;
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
  const devices = await devicesOf(mount, system);
  const [device] = devices;
  const disks = disksBeneath(system, devices);
  if (!device || devices.length > 1 || isZfs(mount)) {
    const unmappable = `${mount.type} here has no single block device beneath it`;
    const cache = isZfs(mount)
      ? 'ZFS answers reads of files from its ARC, which cannot be bypassed or emptied'
      : undefined;
    return { mount, drive: { drive: `${mount.type}:${mount.mountPoint}` }, disks, cache, unmappable };
  }
  const placement = await placeVolume(system, device);
  // Of a file system's mounts, the first is the original and the rest are binds.
  const origin = mounts.find((other) => other.device === mount.device) ?? mount;
  const named = identify(placement.disk, `disk:${origin.mountPoint}`);
  const drive = { ...named, drive: idAmongTwins(placement.disk, system) ?? named.drive };
  if (DIRECTLY_ADDRESSED.includes(mount.type)) return { mount, drive, disks, ...placement };
  return {
    mount,
    drive,
    disks,
    disk: placement.disk,
    unmappable: `${mount.type} does not give device addresses for extents`,
  };
}

/**
 * The member drives of the array or pool beneath a volume; empty for a volume on a single drive. Reads of the volume's
 * files cannot be attributed to one member, so each is treated as a drive of its own.
 */
export function membersOf({ disk, disks }: Volume): Disk[] {
  return disks.filter(({ device }) => device !== disk?.device);
}

/** Only root and the owner can read a file without changing its access time. */
export function wouldChangeAccessTime({ uid }: Stats, { mount }: Volume): boolean {
  return ![0, uid].includes(process.geteuid?.() ?? 0) && !/(^|,)(ro|noatime)(,|$)/.test(mount.options);
}
