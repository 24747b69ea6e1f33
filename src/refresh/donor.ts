import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { reserve } from '../host/exchange.js';
import { closingOnError, pathOfHandle, using } from '../host/files.js';
import { assertSpareRoom, changeNameless, openNameless, syncNameless } from '../host/nameless-file.js';
import { openFolderWithoutLinks } from '../host/open-without-links.js';
import { MIB } from '../model/units.js';
import { bytesIn, type FileRange } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { groupBy } from '../stats/curves.js';
import { CHANGED, type Listed, type OpenFile, Unsafe } from './open-file.js';

/**
 * Data is moved in pieces, and each piece in steps. The size of a piece is the spare room that a move needs. A step is
 * the longest that a writer may have to wait, and the unit in which the rate limit is applied.
 */
export const PIECE_BYTES = 64 * MIB;
export const STEP_BYTES = 4 * MIB;

/**
 * Called before each step, with the bytes that the step will write or read. It waits as the rate limit requires, and
 * throws to stop the move.
 */
export type Pace = (bytes: number) => Promise<void>;

export interface MoveProgress {
  pace: Pace;
  /** Notified of data that has been moved, in file order, once that is on the drive. */
  onMoved(data: readonly FileRange[]): void;
}

/** The same bytes as `fileRanges`, with adjacent ranges joined, and cut at each multiple of `bytes`. */
export function cutAt(bytes: number, fileRanges: readonly FileRange[]): FileRange[] {
  const cut: FileRange[] = [];
  for (const { logicalBytes, lengthBytes } of fileRanges.toSorted((a, b) => a.logicalBytes - b.logicalBytes)) {
    for (let at = logicalBytes, length = 0; at < logicalBytes + lengthBytes; at += length) {
      length = Math.min(logicalBytes + lengthBytes - at, bytes - (at % bytes));
      const last = cut.at(-1);
      if (last && last.logicalBytes + last.lengthBytes === at && at % bytes !== 0) last.lengthBytes += length;
      else cut.push({ logicalBytes: at, lengthBytes: length });
    }
  }
  return cut;
}

/** Cuts the ranges into pieces or steps of `bytes`, and keys each by the offset at which it begins. */
export function groupedBy(bytes: number, fileRanges: readonly FileRange[]): Map<number, FileRange[]> {
  return groupBy(cutAt(bytes, fileRanges), ({ logicalBytes }) => logicalBytes - (logicalBytes % bytes));
}

export async function folderOf({ path, stats }: Listed): Promise<FileHandle> {
  const folder = await openFolderWithoutLinks(path.subarray(0, Math.max(1, path.lastIndexOf('/'))));
  return closingOnError(folder, async () => {
    if ((await folder.stat()).dev === stats.dev) return folder;
    throw new Unsafe('its folder is on another file system, as when a single file is mounted');
  });
}

/**
 * Opens a file with no name, which the kernel frees even after a crash. Throws unless there is spare room for `bytes`.
 */
async function openBeside(listed: Listed, bytes: number): Promise<FileHandle> {
  return using(await folderOf(listed), async (folder) => {
    await assertSpareRoom(folder, bytes);
    return openNameless(pathOfHandle(folder));
  });
}

/**
 * Runs `work` with a donor: a file with no name and the original's size, which has new blocks allocated in the given
 * ranges. `prepare` gets the donor while it is still empty.
 */
export async function withDonor(
  opened: OpenFile,
  fileRanges: readonly FileRange[],
  work: (donor: FileHandle) => Promise<void>,
  prepare?: (donor: FileHandle) => void,
): Promise<void> {
  await using(await openBeside(opened, bytesIn(fileRanges)), async (donor) => {
    prepare?.(donor);
    try {
      await changeNameless(donor, async () => {
        await donor.truncate(opened.stats.size);
        for (const { logicalBytes, lengthBytes } of cutAt(Number.MAX_SAFE_INTEGER, fileRanges))
          reserve(donor.fd, logicalBytes, lengthBytes);
      });
      await work(donor);
    } finally {
      // XFS frees a closed file's blocks in the background, too late for the next donor.
      await changeNameless(donor, () => donor.truncate(0)).catch(() => undefined);
    }
  });
}

/** Copies the ranges to the donor, bypassing the page cache. The copy is on the drive when this returns. */
export async function copyTo(
  donor: FileHandle,
  opened: OpenFile,
  fileRanges: readonly FileRange[],
  pace: Pace,
): Promise<void> {
  const direct = await open(pathOfHandle(donor), constants.O_WRONLY | constants.O_DIRECT);
  try {
    for (const { logicalBytes, lengthBytes } of cutAt(STEP_BYTES, fileRanges)) {
      await pace(lengthBytes);
      const step = new Uint8Array(alignedMemory, 0, lengthBytes);
      const { bytesRead } = await opened.handle.read(step, 0, lengthBytes, logicalBytes);
      if (bytesRead !== Math.min(lengthBytes, opened.stats.size - logicalBytes)) throw new Unsafe(CHANGED);
      const { bytesWritten } = await changeNameless(donor, () =>
        direct.write(step.fill(0, bytesRead), 0, lengthBytes, logicalBytes),
      );
      if (bytesWritten < lengthBytes) throw new Unsafe('too little room');
    }
    await changeNameless(donor, () => direct.truncate(opened.stats.size));
    await syncNameless(donor);
  } finally {
    await direct.close();
  }
}
