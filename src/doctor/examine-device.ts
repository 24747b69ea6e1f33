import { type Area, areaAt, disksUnder, identifyDisk, openArea, wholeOf } from '../host/block-device.js';
import type { Disk } from '../host/block-stack.js';
import { spins } from '../host/hardware.js';
import { disksBeneath } from '../host/members.js';
import { stablePathOf } from '../host/stable-path.js';
import { attribute, entries, THIS_SYSTEM } from '../host/system.js';
import { readMounts, volumeOf } from '../host/volume.js';
import { causeOf } from '../model/errors.js';
import { formatBytes } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import type { Check, Outcome } from './check.js';
import { examineSensors } from './examine-sensors.js';

/** Memory, images, and the volumes of ZFS, none of which is a drive. */
const NOT_A_DRIVE = /^(loop|ram|zram|zd|sr|fd|nbd|nvme\d+c\d+n|mmcblk\d+boot)/;
const HOLDS_FOLDERS = ['ext2', 'ext3', 'ext4', 'xfs', 'f2fs', 'btrfs', 'zfs', 'fuse.zfs'];

export async function examineDevice(path: string): Promise<Outcome[]> {
  try {
    const area = await areaAt(path);
    const members = disksUnder(area);
    return members.length > 0
      ? await examineMembers(members)
      : [await examineArea(area), ...(await examineSensors(area.disk))];
  } catch (error) {
    return [
      { status: 'failed', detail: causeOf(error), remedy: 'Name a block device, best by its link in /dev/disk/by-id.' },
    ];
  }
}

export function examineMembers(disks: readonly Disk[]): Promise<Outcome[]> {
  return Promise.all(disks.map((disk) => examineArea(wholeOf(disk), 'limited')));
}

async function examineArea(area: Area, ifNot: Outcome['status'] = 'failed'): Promise<Outcome> {
  const name = `${area.path}, known as ${identifyDisk(area.disk).drive},`;
  if (spins(area.disk) === 'yes')
    return { status: ifNot, detail: `${name} spins, so the method does not apply`, remedy: 'Watch only SSDs.' };
  try {
    await (await openArea(area)).close();
    return { status: 'ok', detail: `${name} is watched through a sample of its ranges, and only read` };
  } catch (error) {
    return {
      status: ifNot,
      detail: `${name} cannot be read: ${causeOf(error)}`,
      remedy: 'Run as root, or in the group disk.',
    };
  }
}

/** The host's SSDs that are not among the `watched`, and how to watch each. */
export async function listDrives(watched: readonly string[]): Promise<Check[]> {
  const all = entries(THIS_SYSTEM.sys, 'block').flatMap(
    (name) => attribute(THIS_SYSTEM.sys, 'block', name, 'dev') ?? [],
  );
  const drives = disksBeneath(THIS_SYSTEM, all)
    .filter(
      (disk) =>
        !watched.includes(disk.name) &&
        !NOT_A_DRIVE.test(disk.name) &&
        wholeOf(disk).sizeBytes > 0 &&
        spins(disk) !== 'yes',
    )
    .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
  const mounts = readMounts().filter(
    ({ type, options }) => HOLDS_FOLDERS.includes(type) && !/(^|,)ro(,|$)/.test(options),
  );
  // Of a pool's many datasets, and of a file system's subvolumes and binds, the first will do.
  const firstOfEach = [...groupBy(mounts, ({ source }) => source.replace(/^([^/]+)\/.*/, '$1')).values()].flatMap(
    (same) => same[0] ?? [],
  );
  const volumes = await Promise.all(firstOfEach.map(({ mountPoint }) => volumeOf(mountPoint).catch(() => undefined)));
  return drives.map((disk) => {
    const { model = 'a disk with no model name', serial } = identifyDisk(disk);
    const folder = volumes.find((volume) => volume?.disks.some(({ device }) => device === disk.device))?.mount
      .mountPoint;
    const byDevice = `device = "${stablePathOf(disk)}", which is only read`;
    const facts = [model, serial, formatBytes(wholeOf(disk).sizeBytes), spins(disk) === 'perhaps' && 'claims to spin'];
    return {
      subject: `/dev/${disk.name}`,
      status: 'limited',
      detail: `${facts.filter(Boolean).join(', ')}: not watched`,
      remedy: `Under [[watch]], set ${folder ? `dir = "${folder}"; or ${byDevice}` : byDevice}.`,
    };
  });
}
