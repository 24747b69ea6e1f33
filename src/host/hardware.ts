import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { VIRTUAL_MODEL } from '../model/drive.js';
import type { Disk } from './block-stack.js';
import { attribute, entries } from './system.js';

/** Most virtual devices claim to spin, whatever lies beneath. */
const VIRTUAL_NAME = /^(vd|xvd|loop|nbd|rbd|drbd|zd|dm-|md|bcache)/;
/** The medium rotation rate in the SCSI page of block device characteristics (SBC-4). */
const ROTATION = { offset: 4, none: 1, leastRpm: 0x401 };

/**
 * Whether a disk is rotational. The answer is `perhaps` for a disk behind a bridge or controller, since those report a
 * disk as rotational when they do not know.
 */
export function spins({ name, sysPath }: Disk): 'yes' | 'no' | 'perhaps' {
  if (attribute(sysPath, 'queue/rotational') !== '1') return 'no';
  const rate = rotationRate(sysPath);
  if (rate >= ROTATION.leastRpm) return 'yes';
  const [vendor, model] = ['vendor', 'model'].map((what) => attribute(sysPath, 'device', what));
  if (rate === ROTATION.none || VIRTUAL_NAME.test(name) || VIRTUAL_MODEL.test(`${vendor} ${model}`)) return 'no';
  return vendor === 'ATA' ? 'yes' : 'perhaps';
}

function rotationRate(sysPath: string): number {
  try {
    return readFileSync(`${sysPath}/device/vpd_pgb1`).readUInt16BE(ROTATION.offset);
  } catch {
    return 0;
  }
}

/** With NVMe multipath, a namespace's `device` is its subsystem, and the controllers lie beneath that. */
export function controllersOf({ sysPath }: Disk): string[] {
  const beneath = entries(sysPath, 'device').filter((entry) => /^nvme\d+$/.test(entry));
  return beneath.length > 0 ? beneath.map((entry) => `${sysPath}/device/${entry}`) : [`${sysPath}/device`];
}

/** The speed and width that the drive's link has come up at, such as `PCIe 8.0 GT/s x4` or `SATA 6.0 Gbps`. */
export function linkOf(disk: Disk): string | undefined {
  const links = disk.name.startsWith('nvme') ? controllersOf(disk).map(pcieLink) : [serialLink(disk.sysPath)];
  return links.filter((link) => link && !/unknown/i.test(link)).join(' + ') || undefined;
}

function pcieLink(controller: string): string | undefined {
  const [speed, width] = ['speed', 'width'].map((what) => attribute(controller, `device/current_link_${what}`));
  // Older kernels write "8 GT/s" where newer ones write "8.0 GT/s PCIe", and an upgrade is no change of the link.
  const rate = Number.parseFloat(speed ?? '');
  return rate > 0 ? `PCIe ${rate.toFixed(1)} GT/s x${width}` : undefined;
}

/**
 * The SATA or SAS link speed, from the nearest port above the disk in sysfs: libata's, or a SAS controller's or
 * expander's.
 */
function serialLink(sysPath: string): string | undefined {
  for (let folder = sysPath; folder !== dirname(folder); folder = dirname(folder)) {
    for (const entry of entries(folder)) {
      if (/^link\d+$/.test(entry))
        return attribute(folder, entry, 'ata_link', entry, 'sata_spd')?.replace(/^/, 'SATA ');
      if (/^phy-/.test(entry))
        return attribute(folder, entry, 'sas_phy', entry, 'negotiated_linkrate')?.replace(/^/, 'SAS ');
    }
    if (/\/(devices|[\da-f]{4}:[\da-f:.]+)$/.test(folder)) break;
  }
  return undefined;
}
