import { SECTOR_BYTES } from '../model/units.js';

export interface Room {
  freeBytes: number;
  totalBytes: number;
}

/** The kinds of target in `dmsetup status` or `dmsetup table` for one device. */
export function parseTargetTypes(text: string): string[] {
  return [...text.matchAll(/^\d+ \d+ (\S+)/gm)].map(([, type = '']) => type);
}

/**
 * Reads `dmsetup status` of a classic snapshot (snapshot.rst). Returns undefined if the status has no usage figures, as
 * when the snapshot is already invalid.
 */
export function parseSnapshotRoom(status: string): Room | undefined {
  const [, used, total] = /^\d+ \d+ snapshot(?:-merge)? (\d+)\/(\d+)/m.exec(status) ?? [];
  return total ? roomOf(Number(used), Number(total), SECTOR_BYTES) : undefined;
}

/**
 * Reads `dmsetup status` and `dmsetup table` of a thin pool (thin-provisioning.rst). A pool that is not in read-write
 * mode is reported as having no free space.
 */
export function parseThinPoolRoom(status: string, table: string): Room & { metadataFreeShare: number } {
  const [, usedMetadata, metadata, used, total] =
    / thin-pool \d+ (\d+)\/(\d+) (\d+)\/(\d+) \S+ rw\b/.exec(status) ?? [];
  const [, blockSectors] = / thin-pool \S+ \S+ (\d+)/.exec(table) ?? [];
  if (!total || !blockSectors) return { freeBytes: 0, totalBytes: 0, metadataFreeShare: 1 };
  return {
    ...roomOf(Number(used), Number(total), Number(blockSectors) * SECTOR_BYTES),
    metadataFreeShare: 1 - Number(usedMetadata) / Number(metadata),
  };
}

function roomOf(used: number, total: number, unitBytes: number): Room {
  return { freeBytes: (total - used) * unitBytes, totalBytes: total * unitBytes };
}
