import { type Area, areaAt, disksUnder, identifyDisk, openArea, wholeOf } from '../host/block-device.js';
import type { Disk } from '../host/block-stack.js';
import { spins } from '../host/hardware.js';
import { ssdsOfHost } from '../host/ssds.js';
import { stablePathOf } from '../host/stable-path.js';
import { causeOf } from '../model/errors.js';
import { formatBytes } from '../model/units.js';
import type { Check, Outcome } from './check.js';
import { examineSensors } from './examine-sensors.js';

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
  const ssds = (await ssdsOfHost()).filter(({ disk }) => !watched.includes(disk.name));
  return ssds.map(({ disk, volumes }) => {
    const { model = 'a disk with no model name', serial } = identifyDisk(disk);
    const folder = volumes[0]?.mount.mountPoint;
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
