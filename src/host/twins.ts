import { type Disk, diskAt } from './block-stack.js';
import { serialIdOf, wwidOf } from './drive.js';
import { attribute, entries, type System, THIS_SYSTEM } from './system.js';

// Twins are disks that report the same model and serial number. For example, all logical volumes of an HPE Smart Array
// report those of their controller.

/** The other disks of the host with this one's model and serial number. */
export function twinsOf(disk: Disk, system: System = THIS_SYSTEM): Disk[] {
  const serialId = serialIdOf(disk);
  if (!serialId) return [];
  return entries(system.sys, 'class/block').flatMap((name) => {
    const device = attribute(system.sys, 'class/block', name, 'dev');
    if (!device || device === disk.device) return [];
    try {
      const other = diskAt(system, device);
      return serialIdOf(other) === serialId ? other : [];
    } catch {
      // The device was removed after it was listed.
      return [];
    }
  });
}

export function withWwid(serialId: string, wwid: string): string {
  return `${serialId}_${wwid}`;
}

/**
 * A drive id that includes the WWID, to tell a disk from others with the same model and serial number. It needs no
 * stored history. Undefined if the disk has no such twin, or the WWID does not tell them apart.
 */
export function idAmongTwins(disk: Disk, system: System = THIS_SYSTEM): string | undefined {
  const [serialId, wwid] = [serialIdOf(disk), wwidOf(disk)];
  if (!serialId || !wwid) return undefined;
  return twinsOf(disk, system).some((twin) => wwidOf(twin) !== wwid) ? withWwid(serialId, wwid) : undefined;
}
