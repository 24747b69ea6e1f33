import { existsSync } from 'node:fs';
import { parseSnapshotRoom, parseTargetTypes, parseThinPoolRoom, type Room } from '../formats/dm-status.js';
import { messageOf } from '../model/errors.js';
import { type Disk, diskAt } from './block-stack.js';
import { lowerDevices } from './members.js';
import { attribute, entries, type System } from './system.js';

/** A thin pool or snapshot beneath a file system. Writes use up its space, however much the file system has free. */
export interface Pool extends Room {
  /** Such as "thin pool vg-pool". */
  name: string;
  metadataFreeShare?: number;
}

/** How LVM names the hidden devices of snapshots and thin pools. */
const LVM_LAYER = /[^-]-(real|cow|tpool)$|_tdata$/;

/** The thin pools and classic snapshots whose space a write to `major:minor` uses. Throws if one cannot be queried. */
export async function poolsBeneath(system: System, device: string): Promise<Pool[]> {
  const mapped = stackOf(system, device).filter(nameOf);
  try {
    return (await Promise.all(mapped.map((disk) => poolsOf(system, disk)))).flat();
  } catch (error) {
    // Only root may query device-mapper. The failure is ignored unless a device's name shows a snapshot or thin pool.
    if (!mapped.some((disk) => LVM_LAYER.test(nameOf(disk) ?? ''))) return [];
    throw new Error(
      `the room in its LVM snapshot or thin pool is unknown (${messageOf(error)}); that takes root and dmsetup`,
    );
  }
}

function nameOf({ sysPath }: Disk): string | undefined {
  return attribute(sysPath, 'dm/name');
}

function stackOf(system: System, device: string): Disk[] {
  if (!existsSync(`${system.sys}/dev/block/${device}`)) return [];
  const disk = diskAt(system, device);
  return [disk, ...lowerDevices(disk).flatMap((lower) => stackOf(system, lower))];
}

async function poolsOf(system: System, disk: Disk): Promise<Pool[]> {
  const status = await system.dmStatus(disk.device);
  const types = parseTargetTypes(status);
  if (types.includes('thin-pool')) {
    const name = `thin pool ${nameOf(disk)?.replace(/-tpool$/, '')}`;
    return [{ name, ...parseThinPoolRoom(status, await system.dmTable(disk.device)) }];
  }
  if (!types.includes('snapshot-origin')) return snapshotOf(disk, status);
  // An origin's snapshots are not beneath it in the stack. They are the other holders of its hidden lower device.
  const siblings = entries(disk.sysPath, 'slaves').flatMap((slave) =>
    entries(disk.sysPath, 'slaves', slave, 'holders').flatMap(
      (holder) => attribute(disk.sysPath, 'slaves', slave, 'holders', holder, 'dev') ?? [],
    ),
  );
  const snapshots = siblings.map(async (device) => snapshotOf(diskAt(system, device), await system.dmStatus(device)));
  return (await Promise.all(snapshots)).flat();
}

function snapshotOf(disk: Disk, status: string): Pool[] {
  const room = parseSnapshotRoom(status);
  return room ? [{ name: `snapshot ${nameOf(disk)}`, ...room }] : [];
}
