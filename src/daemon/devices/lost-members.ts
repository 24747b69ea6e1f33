import { wholeOf } from '../../host/block-device.js';
import { type Disk, diskAt } from '../../host/block-stack.js';
import { attribute, entries, THIS_SYSTEM } from '../../host/system.js';
import type { LiveStore } from '../../store/live-store.js';
import { noteNamed } from '../../store/note.js';

type IdOf = (disk: Disk) => string;

function drivesOf(disks: readonly Disk[], idOf: IdOf): string[] {
  return disks.flatMap((disk) => (wholeOf(disk).sizeBytes > 0 ? idOf(disk) : []));
}

function drivesOnHost(idOf: IdOf): string[] {
  const { sys } = THIS_SYSTEM;
  const devices = entries(sys, 'block').flatMap((name) => attribute(sys, 'block', name, 'dev') ?? []);
  return drivesOf(
    devices.map((device) => diskAt(THIS_SYSTEM, device)),
    idOf,
  );
}

/**
 * Returns the former members of an array that have vanished from the host. A member counts as lost until it returns, a
 * new member replaces it, or its history is forgotten. A drive that left the array but is still attached is not lost.
 */
export function lostMembers(owner: string, members: readonly Disk[], store: LiveStore, idOf: IdOf): string[] {
  const note = noteNamed<string[]>(`members of ${owner}`);
  const [earlier, current] = [store.note(note) ?? [], drivesOf(members, idOf)];
  const newcomers = current.filter((drive) => !earlier.includes(drive));
  const lost = earlier
    .filter((drive) => !current.includes(drive) && !drivesOnHost(idOf).includes(drive) && store.hasReadingsOf(drive))
    .slice(newcomers.length);
  const all = [...current, ...lost];
  if (all.join() !== earlier.join()) store.setNote(note, all);
  return lost;
}
