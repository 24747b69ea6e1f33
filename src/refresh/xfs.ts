import { type BigIntStats, closeSync, constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import {
  canCommitRanges,
  hasCapabilities,
  openKeepingTimes,
  reserve,
  startCommit,
  swapExtents,
} from '../host/exchange.js';
import { readLayout } from '../host/extents.js';
import { openForReading, pathOfHandle, using } from '../host/files.js';
import { cachedPages, restoreCache } from '../host/page-cache.js';
import {
  copyAllocationHints,
  extentCount,
  extentsInInode,
  forkOffsetBytes,
  hasFeature,
  setExtentsInInode,
  wasPreallocated,
} from '../host/xfs-inode.js';
import { codeOf } from '../model/errors.js';
import type { FileRange } from '../probe/offsets.js';
import { endOf, rangeBetween } from '../probe/offsets.js';
import { copyTo, folderOf, groupedBy, type MoveProgress, type Pace, PIECE_BYTES, withDonor } from './donor.js';
import { CHANGED, type OpenFile, SHARED, Unsafe, WHOLE_FILE } from './open-file.js';
import { assertUnchanged } from './quiet.js';

/** S_ISUID and S_ISGID. An exchange of ranges would clear these bits, and the file's capabilities too. */
const PRIVILEGES = 0o6000;
/** Quotas that are counted but not enforced show as `uqnoenforce`, `gqnoenforce` and `pqnoenforce`. */
const QUOTA_OPTION = /(^|,)((usr|grp|prj)?quota|[ugp]qnoenforce)(,|$)/;
const MORE_EXTENTS = 'XFS refuses new blocks that lie in more extents than the old; free some space';
const OTHER_LAYOUT = 'XFS refuses the exchange, since a new file here keeps its extents otherwise than this one';

export async function assertMovableOnXfs(opened: OpenFile): Promise<void> {
  const nothing = async (): Promise<void> => undefined;
  const [firstPiece = []] = groupedBy(PIECE_BYTES, opened.data).values();
  await ((await canMoveByRanges(opened)) ? withXfsDonor(opened, firstPiece, nothing) : withSwapDonor(opened, nothing));
}

/** `was` is the file's status from before its layout was read. */
export async function moveOnXfs(
  opened: OpenFile,
  piece: FileRange,
  was: BigIntStats,
  { pace, onMoved }: MoveProgress,
): Promise<void> {
  await using(await openForReading(pathOfHandle(opened.handle), constants.O_RDWR), async (writable) => {
    const checkedPace: Pace = (bytes) => pace(bytes).then(() => assertUnchanged(writable, was));
    try {
      if (piece === WHOLE_FILE) await swapWhole(opened, writable, was, checkedPace);
      else if (await canMoveByRanges(opened)) await exchangeRange(opened, piece, writable, checkedPace);
      else throw new Unsafe(CHANGED);
      onMoved(opened.data);
    } catch (error) {
      throw codeOf(error) === 'EBUSY' ? new Unsafe(CHANGED) : error;
    }
  });
}

/**
 * Moving by ranges needs Linux 6.12, the file system's `exchange` feature, and CAP_SYS_ADMIN. Reading the inode's fork
 * offset needs the same capability, so it serves as the test for it.
 */
export async function canMoveByRanges({ handle }: OpenFile): Promise<boolean> {
  const { fd } = handle;
  if ((await handle.stat()).mode & PRIVILEGES || hasCapabilities(fd)) return false;
  return hasFeature(fd, 'exchange') && canCommitRanges(fd) && forkOffsetBytes(fd) !== undefined;
}

function withXfsDonor(
  opened: OpenFile,
  fileRanges: readonly FileRange[],
  work: (donor: FileHandle) => Promise<void>,
  shape?: (donorFd: number) => void,
): Promise<void> {
  return withDonor(opened, fileRanges, work, ({ fd }) => {
    copyAllocationHints(opened.handle.fd, fd);
    shape?.(fd);
  });
}

/**
 * Exchanges the blocks and makes that durable. XFS drops the cached pages of the exchanged range, so they are read in
 * again. The exchange is logged for both files, so syncing the donor is enough. Syncing the user's file could consume a
 * write-back error that its owner has yet to see.
 */
async function finish(
  writable: FileHandle,
  donor: FileHandle,
  { logicalBytes, lengthBytes }: FileRange,
  exchange: () => void,
): Promise<void> {
  const cached = cachedPages(writable, logicalBytes, lengthBytes);
  try {
    exchange();
    await donor.sync();
  } finally {
    await restoreCache(writable, cached).catch(() => undefined);
  }
}

async function exchangeRange(opened: OpenFile, piece: FileRange, writable: FileHandle, pace: Pace): Promise<void> {
  const { data, reserved, stats } = opened;
  const range = rangeBetween(piece.logicalBytes, Math.min(endOf(piece), stats.size));
  const fd = await using(await folderOf(opened), async (folder) => openKeepingTimes(writable.fd, folder.fd));
  try {
    const commit = startCommit(fd, range.logicalBytes, range.lengthBytes);
    await withXfsDonor(opened, [...data, ...reserved], async (donor) => {
      await copyTo(donor, opened, data, pace);
      await finish(writable, donor, range, () => commit(donor.fd));
    });
  } finally {
    closeSync(fd);
  }
}

function swapWhole(opened: OpenFile, writable: FileHandle, was: BigIntStats, pace: Pace): Promise<void> {
  return withSwapDonor(opened, async (donor) => {
    await copyTo(donor, opened, opened.data, pace);
    if ((await readLayout(opened.handle, Number.MAX_SAFE_INTEGER))?.isShared) throw new Unsafe(SHARED);
    await reservePastTheEnd(opened, donor);
    // The donor gets the file's owner as late as possible, so that the owner's quota is charged twice only briefly.
    await matchOwner(opened, donor);
    try {
      const whole = { logicalBytes: 0, lengthBytes: opened.stats.size };
      await finish(writable, donor, whole, () => swapExtents(writable.fd, donor.fd, was));
    } catch (error) {
      if (codeOf(error) !== 'EINVAL') throw error;
      throw new Unsafe(
        extentCount(donor.fd) > extentCount(writable.fd) ? MORE_EXTENTS : `${OTHER_LAYOUT}; run it as root`,
      );
    }
  });
}

/** A donor for the whole file, which passes the checks of the kernel's xfs_swap_extents_check_format. */
function withSwapDonor(opened: OpenFile, work: (donor: FileHandle) => Promise<void>): Promise<void> {
  const { fd } = opened.handle;
  // Without a reverse map, XFS swaps the inodes' lists of extents, and each list must keep its form: plain, or a tree.
  const room = hasFeature(fd, 'reverseMap') ? undefined : extentsInInode(fd);
  const keepsForm = (donorFd: number, extents: number): boolean =>
    room === undefined || extents <= room === extents <= extentsInInode(donorFd);
  const shape = (donorFd: number): void => {
    if (room !== undefined && extentCount(fd) > Math.min(room, extentsInInode(donorFd)))
      setExtentsInInode(donorFd, room);
  };
  const checkedWork = async (donor: FileHandle): Promise<void> => {
    const [extents, newExtents] = [extentCount(fd), extentCount(donor.fd)];
    if (newExtents > extents) throw new Unsafe(MORE_EXTENTS);
    if (!keepsForm(donor.fd, extents) || !keepsForm(donor.fd, newExtents))
      throw new Unsafe(`${OTHER_LAYOUT}; copy it with cp -a --reflink=never, and rename the copy over it`);
    if (process.geteuid?.() !== 0) await matchOwner(opened, donor);
    await work(donor);
  };
  return withXfsDonor(opened, [...opened.data, ...opened.reserved], checkedWork, shape);
}

/** Preallocates the same space past the donor's end, since the swap gives the file's own away with its old blocks. */
async function reservePastTheEnd({ handle }: OpenFile, donor: FileHandle): Promise<void> {
  if (!wasPreallocated(handle.fd)) return;
  for (const { logicalBytes, lengthBytes } of (await readLayout(handle, Number.MAX_SAFE_INTEGER))?.unwritten ?? [])
    reserve(donor.fd, logicalBytes, lengthBytes);
}

/** Under quotas, both files must have the same owner and group. */
async function matchOwner({ handle, volume }: OpenFile, donor: FileHandle): Promise<void> {
  if (!QUOTA_OPTION.test(volume.mount.options)) return;
  const { uid, gid } = await handle.stat();
  await donor.chown(uid, gid).catch((error: unknown) => {
    throw codeOf(error) === 'EPERM'
      ? new Unsafe('under quotas, only root or a member of its group can move it')
      : error;
  });
}
