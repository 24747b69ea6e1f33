import { SECTOR_BYTES } from '../model/units.js';

interface LinearTarget {
  volumeBytes: number;
  lengthBytes: number;
  /** `major:minor` of the device beneath. */
  device: string;
  deviceBytes: number;
}

/** Reads `dmsetup table` for one device (dm-linear.rst). Undefined unless every target is linear. */
export function parseLinearTable(text: string): LinearTarget[] | undefined {
  const targets: LinearTarget[] = [];
  for (const line of text.trim().split('\n')) {
    const [, start, length, device, offset] = /^(\d+) (\d+) linear (\d+:\d+) (\d+)\s*$/.exec(line) ?? [];
    if (!device) return undefined;
    targets.push({
      volumeBytes: Number(start) * SECTOR_BYTES,
      lengthBytes: Number(length) * SECTOR_BYTES,
      device,
      deviceBytes: Number(offset) * SECTOR_BYTES,
    });
  }
  return targets;
}
