import { mountOf } from '../../formats/mountinfo.js';
import type { Disk } from '../../host/block-stack.js';
import { serialIdOf, wwidOf } from '../../host/drive.js';
import { disksBeneath } from '../../host/members.js';
import { type System, THIS_SYSTEM } from '../../host/system.js';
import { twinsOf, withWwid } from '../../host/twins.js';
import { readMounts } from '../../host/volume.js';
import type { Snapshot } from '../../model/health.js';
import { SNAPSHOT_NOTE } from '../../outputs/status.js';
import type { Note, Notes } from '../../store/note.js';
import { noteNamed } from '../../store/note.js';

/** The part of the store that `DriveIds` needs. */
interface History extends Notes {
  hasReadingsOf(drive: string): boolean;
}

/** For one model and serial number, the WWID that each identity belongs to. */
type Owners = Record<string, string>;

/**
 * Matches an NAA type 6 WWID (SPC-4), which RAID controllers and storage arrays assign when they create a volume, so a
 * different WWID means a different volume. A drive's own WWID can change with the kernel, controller or enclosure.
 */
const VOLUME_WWID = /^naa\.6/;

/**
 * Ties each drive identity permanently to a WWID. Disks that share a serial number then keep their own histories, in
 * whatever order they are found and whichever of them are attached.
 */
export class DriveIds {
  readonly #history: History;
  readonly #system: System;
  readonly #lastDrives: Snapshot['drives'];

  constructor(history: History, system: System = THIS_SYSTEM) {
    this.#history = history;
    this.#system = system;
    this.#lastDrives = history.note(SNAPSHOT_NOTE)?.drives ?? [];
  }

  /** The identity that the disk would get, without storing anything. Undefined for a disk with no serial number. */
  peek(disk: Disk): string | undefined {
    const [serialId, wwid] = [serialIdOf(disk), wwidOf(disk)];
    if (!serialId || !wwid) return serialId;
    const owners = this.#ownersOf(serialId);
    const isFree = !owners[serialId] || !(VOLUME_WWID.test(wwid) || twinsOf(disk, this.#system).length > 0);
    return idOwnedBy(wwid, owners) ?? (isFree ? serialId : withWwid(serialId, wwid));
  }

  /**
   * Returns the disk's identity, and stores it if it is new. Undefined if a WWID cannot identify the disk, because it
   * has none or shares it with another disk. `place` is the disk's mount point or path.
   */
  settle(disk: Disk, place: string): string | undefined {
    const [serialId, wwid] = [serialIdOf(disk), wwidOf(disk)];
    if (!serialId || !wwid) return undefined;
    const twins = twinsOf(disk, this.#system);
    const owners = this.#ownersOf(serialId);
    const known = idOwnedBy(wwid, owners);
    if (known === withWwid(serialId, wwid)) return known;
    if (twins.some((twin) => wwidOf(twin) === wwid)) return undefined;
    const isOneOfSeveral = VOLUME_WWID.test(wwid) || twins.length > 0;
    // In a history without WWIDs, the second disk with this serial number is named after its mount point or path.
    const byPlace = `${serialId}@${place}`;
    const hasHistoryByPlace = !owners[byPlace] && this.#history.hasReadingsOf(byPlace);
    // The disk may be one of two identical enclosures with the other unplugged, so its WWID proves nothing.
    if (hasHistoryByPlace && !isOneOfSeveral) return undefined;
    if (known) return known;
    const isTaken = isOneOfSeveral && (!!owners[serialId] || this.#wasOneOf(twins, serialId));
    const id = hasHistoryByPlace ? byPlace : isTaken ? withWwid(serialId, wwid) : serialId;
    this.#history.setNote(noteOf(serialId), { ...owners, [id]: wwid });
    return id;
  }

  #ownersOf(serialId: string): Owners {
    return this.#history.note(noteOf(serialId)) ?? {};
  }

  /** Whether the file systems that the last daemon watched under this identity lie on one of these disks. */
  #wasOneOf(disks: readonly Disk[], id: string): boolean {
    const mounts = readMounts(this.#system);
    const devices = (this.#lastDrives.find(({ drive }) => drive === id)?.file_systems ?? []).flatMap(
      ({ mount_point }) => {
        const mount = mountOf(mounts, mount_point);
        return mount?.mountPoint === mount_point ? mount.device : [];
      },
    );
    return disksBeneath(this.#system, devices).some(({ device }) => disks.some((disk) => disk.device === device));
  }
}

function noteOf(serialId: string): Note<Owners> {
  return noteNamed(`identities of ${serialId}`);
}

function idOwnedBy(wwid: string, owners: Owners): string | undefined {
  return Object.keys(owners).find((id) => owners[id] === wwid);
}
