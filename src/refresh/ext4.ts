import { type BigIntStats, constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { moveExtents } from '../host/exchange.js';
import { openForReading, pathOfHandle, using } from '../host/files.js';
import { canHoldBesideReaders } from '../host/hold-opens.js';
import { INODE_FLAG, inodeFlags } from '../host/inode-flags.js';
import { isSurelyNotOpenForWriting, isSurelyOnlyDescriptor } from '../host/leases.js';
import { changeNameless } from '../host/nameless-file.js';
import { locateOpen } from '../host/open-without-links.js';
import { adviseRandom, cachedPages, evictRange, restoreCache } from '../host/page-cache.js';
import { codeOf } from '../model/errors.js';
import { bytesIn, type FileRange } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { copyTo, groupedBy, type MoveProgress, PIECE_BYTES, STEP_BYTES, withDonor } from './donor.js';
import { OPEN_ELSEWHERE } from './ext4-exchange.js';
import { exchangeInHelper, startHelper } from './ext4-helper.js';
import { assertNotLeased, type OpenFile, refusalOf, Unsafe } from './open-file.js';

/** Whether the kernel allows a move depends on the folder. Checking again for each small file would double the work. */
let lastCheckedFolder: string | undefined;

export function assertNotOpenElsewhere({ fd }: FileHandle): void {
  if (!isSurelyNotOpenForWriting(fd)) throw new Unsafe(OPEN_ELSEWHERE.forWriting);
  if (!canHoldBesideReaders() && !isSurelyOnlyDescriptor(fd)) throw new Unsafe(OPEN_ELSEWHERE.atAll);
}

export async function assertMovableOnExt4(opened: OpenFile): Promise<void> {
  const { fd } = opened.handle;
  if (!(inodeFlags(fd) & INODE_FLAG.extents))
    throw new Unsafe('it maps its blocks as ext3 did, and ext4 moves only extents; chattr +e converts it');
  assertNotOpenElsewhere(opened.handle);
  const [firstPiece = []] = groupedBy(PIECE_BYTES, opened.data).values();
  const folder = `${opened.stats.dev} ${opened.path.toString('latin1', 0, opened.path.lastIndexOf('/'))}`;
  if (folder === lastCheckedFolder && bytesIn(firstPiece) <= STEP_BYTES) return;
  // A trial with two nameless files shows whether the kernel allows a move here, without touching the user's file.
  await withDonor(opened, firstPiece, (donor) =>
    withDonor(opened, [], async (other) => {
      try {
        await changeNameless(donor, async () => moveExtents(other.fd, donor.fd, 0, 1));
      } catch (error) {
        if (codeOf(error) === 'ENOTSUP') throw new Unsafe(whyUnsupported(opened, donor));
      }
    }),
  );
  await startHelper();
  lastCheckedFolder = folder;
}

function whyUnsupported({ volume }: OpenFile, donor: FileHandle): string {
  const inherited = refusalOf(donor);
  if (inherited) return `each new file in its folder cannot be moved: ${inherited}`;
  const feature = /(^|,)dax(=always)?(,|$)/.test(volume.mount.options) ? 'DAX' : 'bigalloc';
  return `ext4 with ${feature} cannot exchange blocks; copy it with cp -a, and rename the copy over it`;
}

/**
 * `was` is the file's status from before its layout was read. This closes the file's handle, because an open handle
 * would prevent taking a lease.
 */
export async function moveOnExt4(opened: OpenFile, was: BigIntStats, { pace, onMoved }: MoveProgress): Promise<void> {
  await assertMovableOnExt4(opened);
  const { data } = opened;
  const pieceStartBytes = Math.floor((data[0]?.logicalBytes ?? 0) / PIECE_BYTES) * PIECE_BYTES;
  // The move itself can evict pages, so this notes which were cached before it began.
  const cachedAtFirst = cachedPages(opened.handle, pieceStartBytes, PIECE_BYTES);
  await using(await locateOpen(opened.handle), async (located) => {
    await opened.handle.close();
    const reading = async <T>(flags: number, work: (handle: FileHandle) => Promise<T>): Promise<T> => {
      await assertNotLeased(opened);
      return using(await openForReading(pathOfHandle(located), flags), work);
    };
    await withDonor(opened, data, async (donor) => {
      // The kernel points the file at its new blocks before it writes them, so they must hold the data already.
      await reading(constants.O_DIRECT, (handle) => copyTo(donor, { ...opened, handle }, data, pace));
      for (const [offsetBytes, step] of groupedBy(STEP_BYTES, data)) {
        await pace(bytesIn(step));
        const cached = await reading(0, async (handle) => cachedPages(handle, offsetBytes, STEP_BYTES, cachedAtFirst));
        try {
          await reading(0, (handle) => loadSinglePages(handle, offsetBytes, step));
          await exchangeInHelper(located, donor, { step, blockBytes: opened.blockBytes, ctimeNs: was.ctimeNs });
          onMoved(step);
        } finally {
          await reading(0, (handle) => restoreCache(handle, cached)).catch(() => undefined);
        }
      }
    });
  });
}

/**
 * Loads a step into the page cache as single pages. Otherwise the kernel would read the step one page at a time, and if
 * the cache held larger folios it would commit the journal for each page.
 */
async function loadSinglePages(handle: FileHandle, offsetBytes: number, step: readonly FileRange[]): Promise<void> {
  await evictRange(handle, offsetBytes, STEP_BYTES);
  await adviseRandom(handle);
  for (const { logicalBytes, lengthBytes } of step)
    await handle.read(new Uint8Array(alignedMemory, 0, lengthBytes), 0, lengthBytes, logicalBytes);
}
