import { identifyDisk, wholeOf } from '../../host/block-device.js';
import { type Disk, diskAt } from '../../host/block-stack.js';
import { attribute, entries, THIS_SYSTEM } from '../../host/system.js';
import type { LiveStore } from '../../store/live-store.js';

function drivesOf(disks: readonly Disk[]): string[] {
  return disks.flatMap((disk) => (wholeOf(disk).sizeBytes > 0 ? identifyDisk(disk).drive : []));
}

function drivesOnHost(): string[] {
  const { sys } = THIS_SYSTEM;
  const devices = entries(sys, 'block').flatMap((name) => attribute(sys, 'block', name, 'dev') ?? []);
  return drivesOf(devices.map((device) => diskAt(THIS_SYSTEM, device)));
}

/**
 * The drives that an array has had and the host has no more. One is missed until it returns, another takes its place,
 * or its history is forgotten. One that was only taken out of the array is not.
 */
export function lostMembers(owner: string, members: readonly Disk[], store: LiveStore): string[] {
  const note = `members of ${owner}`;
  const [earlier, current] = [store.note<string[]>(note) ?? [], drivesOf(members)];
  const newcomers = current.filter((drive) => !earlier.includes(drive));
  const lost = earlier
    .filter((drive) => !current.includes(drive) && !drivesOnHost().includes(drive) && store.hasReadingsOf(drive))
    .slice(newcomers.length);
  const all = [...current, ...lost];
  if (all.join() !== earlier.join()) store.setNote(note, all);
  return lost;
}
