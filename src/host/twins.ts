import { type Disk, diskAt } from './block-stack.js';
import { serialIdOf, wwidOf } from './drive.js';
import { attribute, entries, type System, THIS_SYSTEM } from './system.js';

// Disks that give one model and serial number. The logical volumes of an HPE Smart Array all give their controller's.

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
      // It has just been removed.
      return [];
    }
  });
}

export function withWwid(serialId: string, wwid: string): string {
  return `${serialId}_${wwid}`;
}

/** The identity that tells a disk from its twins, for a command with no history to go by. Undefined if it needs none. */
export function idAmongTwins(disk: Disk, system: System = THIS_SYSTEM): string | undefined {
  const [serialId, wwid] = [serialIdOf(disk), wwidOf(disk)];
  if (!serialId || !wwid) return undefined;
  return twinsOf(disk, system).some((twin) => wwidOf(twin) !== wwid) ? withWwid(serialId, wwid) : undefined;
}
