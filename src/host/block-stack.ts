import { realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { parseLinearTable } from '../formats/dm-table.js';
import { messageOf } from '../model/errors.js';
import { placeOnDisk, type Segment } from '../model/extent.js';
import { SECTOR_BYTES } from '../model/units.js';
import { attribute, entries, type System } from './system.js';

export interface Disk {
  name: string;
  /** `major:minor` */
  device: string;
  sysPath: string;
}

/** The whole disk beneath a volume, with the volume's place on it or the reason why that is unknown. */
type Placement = { disk: Disk } & ({ segments: Segment[] } | { unmappable: string });

const WHOLE: Segment = { volumeBytes: 0, diskBytes: 0, lengthBytes: Number.MAX_SAFE_INTEGER };

export function diskAt(system: System, device: string): Disk {
  const sysPath = realpathSync(`${system.sys}/dev/block/${device}`);
  return { name: basename(sysPath), device, sysPath };
}

/** Follows partitions and device-mapper down from `major:minor`. An array of several disks counts as one disk. */
export async function placeVolume(system: System, device: string): Promise<Placement> {
  const disk = diskAt(system, device);
  const { sysPath } = disk;
  if (attribute(sysPath, 'partition')) {
    const diskBytes = Number(attribute(sysPath, 'start')) * SECTOR_BYTES;
    const lengthBytes = Number(attribute(sysPath, 'size')) * SECTOR_BYTES;
    const parent = await placeVolume(system, attribute(dirname(sysPath), 'dev') ?? '');
    return stack([{ volumeBytes: 0, diskBytes, lengthBytes }], parent);
  }
  if (entries(sysPath).includes('dm')) return placeMapped(system, disk);
  if (entries(sysPath).includes('md')) return { disk, unmappable: 'a RAID array spreads requests over its members' };
  // Only a device with a request queue emits the events that are traced.
  if (!entries(sysPath).includes('mq') && !entries(sysPath, 'queue').includes('iosched')) {
    return { disk, unmappable: `${disk.name} has no request queue of its own, as with NVMe multipath` };
  }
  return { disk, segments: [WHOLE] };
}

async function placeMapped(system: System, self: Disk): Promise<Placement> {
  const beneath = new Map<string, Placement>();
  for (const slave of entries(self.sysPath, 'slaves')) {
    const device = attribute(self.sysPath, 'slaves', slave, 'dev') ?? '';
    beneath.set(device, await placeVolume(system, device));
  }
  const disks = [...beneath.values()].map(({ disk }) => disk);
  const [disk] = disks;
  if (!disk || disks.some(({ device }) => device !== disk.device)) {
    return { disk: self, unmappable: 'the volume spans several disks' };
  }
  const table = await system.dmTable(self.device).catch((error: unknown) => ({ failure: messageOf(error) }));
  if (typeof table !== 'string') return { disk, unmappable: `the device-mapper table is unknown (${table.failure})` };
  const notLinear = { disk, unmappable: 'the volume is encrypted, thin, striped or otherwise not linear' };
  const segments: Segment[] = [];
  for (const { volumeBytes, lengthBytes, device, deviceBytes } of parseLinearTable(table) ?? []) {
    const placed = stack([{ volumeBytes, lengthBytes, diskBytes: deviceBytes }], beneath.get(device) ?? notLinear);
    if ('unmappable' in placed) return placed;
    segments.push(...placed.segments);
  }
  return segments.length > 0 ? { disk, segments } : notLinear;
}

/** Puts a volume's segments on top of the placement of the device that they lie on. */
function stack(upper: readonly Segment[], lower: Placement): Placement {
  if ('unmappable' in lower) return lower;
  const extents = upper.map(({ volumeBytes, diskBytes, lengthBytes }) => ({
    logicalBytes: volumeBytes,
    physicalBytes: diskBytes,
    lengthBytes,
  }));
  const segments = placeOnDisk(extents, lower.segments).map(({ logicalBytes, physicalBytes, lengthBytes }) => ({
    volumeBytes: logicalBytes,
    diskBytes: physicalBytes,
    lengthBytes,
  }));
  return { disk: lower.disk, segments };
}
