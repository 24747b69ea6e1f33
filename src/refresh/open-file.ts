import { constants, type Stats } from 'node:fs';
import { type FileHandle, statfs } from 'node:fs/promises';
import { readLayout, writeBack } from '../host/extents.js';
import { closingOnError, openForReading, pathOfHandle, using } from '../host/files.js';
import { INODE_FLAG, inodeFlags } from '../host/inode-flags.js';
import { wouldBreakLease } from '../host/leases.js';
import { Leased, openFileWithoutLinks } from '../host/open-without-links.js';
import type { Volume } from '../host/volume.js';
import { codeOf } from '../model/errors.js';
import type { FileRange } from '../probe/offsets.js';
import { endOf, rangeBetween } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';

/** A file that was named on the command line, or found under a folder that was named there. */
export interface Listed {
  /** In bytes, since a name need not be text. */
  path: Buffer;
  stats: Stats;
  volume: Volume;
}

/** A file that may be moved, open for reading. */
export interface OpenFile extends Listed {
  handle: FileHandle;
  blockBytes: number;
  /**
   * The file's extents, and its preallocated space that holds no data yet. Both are in whole blocks, and limited to the
   * span that the file was opened for.
   */
  data: FileRange[];
  reserved: FileRange[];
}

/** Thrown with the reason why a file is not moved. */
export class Unsafe extends Error {}

export const SHARED = 'it shares blocks with another file, and a move would end that';
export const REPLACED = 'it or its folder has been replaced';
export const NO_DATA = 'it has no blocks of data';
export const CHANGED = 'it is being written to; try again when it is quiet';

const REFUSED_FLAGS: [flag: number, reason: string][] = [
  [INODE_FLAG.immutable, 'it is immutable'],
  [INODE_FLAG.appendOnly, 'it is append-only'],
  [INODE_FLAG.encrypted, 'it is encrypted by the file system, which ties its data to its blocks'],
  [INODE_FLAG.journalled, 'its data is journalled, which ext4 cannot move'],
  [INODE_FLAG.verity, 'it is sealed by fs-verity'],
  [INODE_FLAG.dax, 'it is mapped directly, with DAX'],
];
/**
 * A swap file has one of these at the end of its first page, whether it is in use or holds a hibernated system. The
 * kernel finds such an image by its block addresses.
 */
const SWAP_SIGNATURE = /SWAPSPACE2|S1SUSPEND/;
const ELF_MAGIC = '\x7fELF';
const PAGE_SIZES_BYTES = [4096, 16_384, 65_536];

/** Why data cannot be moved on this volume; undefined if the kernel can exchange blocks there. */
export function whyNotOn({ mount }: Volume): string | undefined {
  if (mount.type === 'btrfs') return `btrfs moves its data itself: btrfs balance start -d ${mount.mountPoint}`;
  if (/zfs$/.test(mount.type))
    return 'ZFS moves its data itself: zfs rewrite FILE, since OpenZFS 2.3.4, or zfs send and receive';
  if (mount.type !== 'ext4' && mount.type !== 'xfs')
    return `${mount.type} cannot exchange a file's blocks; copy it with cp -a --reflink=never, and rename the copy over it`;
  if (/(^|,)(emergency_)?ro(,|$)/.test(mount.options)) return 'its file system is read-only';
  if (/(^|,)data=journal(,|$)/.test(mount.options)) return 'ext4 cannot move data when it is mounted with data=journal';
  return undefined;
}

/**
 * Opens the file for direct reads, and checks that it is still the file that was listed. Throws `Unsafe` for a file
 * that must not be moved. The caller closes the handle.
 */
export async function openListed({ path, stats: listed }: Listed): Promise<FileHandle> {
  if (![0, listed.uid].includes(process.geteuid?.() ?? 0))
    throw new Unsafe('only root and its owner can read it without changing its access time');
  const handle = await openFileWithoutLinks(path, constants.O_DIRECT).catch(async (error: unknown) => {
    if (codeOf(error) !== 'EINVAL') throw error;
    const reason = await using(await openFileWithoutLinks(path), async (plain) => refusalOf(plain));
    throw reason ? new Unsafe(reason) : error;
  });
  return closingOnError(handle, async () => {
    const { dev, ino } = await handle.stat();
    const reason = dev === listed.dev && ino === listed.ino ? refusalOf(handle) : REPLACED;
    if (reason) throw new Unsafe(reason);
    return handle;
  });
}

export const WHOLE_FILE = rangeBetween(0, Number.MAX_SAFE_INTEGER);

/** Throws `Unsafe` for what must not be moved. */
export async function withLayout(listed: Listed, handle: FileHandle, span: FileRange): Promise<OpenFile> {
  // Dirty data has no blocks on the drive until it is written back. Also, a write to a mapped page updates the file's
  // times only if the page was clean.
  await writeBack(handle);
  const stats = await handle.stat();
  const { bsize: blockBytes } = await statfs(pathOfHandle(handle));
  const endBytes = Math.min(endOf(span), Math.ceil(stats.size / blockBytes) * blockBytes);
  const layout = await readLayout(handle, endBytes, { fromBytes: span.logicalBytes });
  if (layout?.isShared) throw new Unsafe(SHARED);
  return { ...listed, stats, handle, blockBytes, data: layout?.extents ?? [], reserved: layout?.unwritten ?? [] };
}

/** The caller closes the handle. */
export async function openWithLayout(listed: Listed, span: FileRange): Promise<OpenFile> {
  return closingOnError(await openListed(listed), (handle) => withLayout(listed, handle, span));
}

/** Throws for a swap file and for a running program. The first bytes of the file show whether it can be either. */
export async function assertNotInUseByKernel({ handle }: OpenFile): Promise<void> {
  const head = await headOf(handle);
  if (PAGE_SIZES_BYTES.some((end) => SWAP_SIGNATURE.test(head.slice(end - 10, end))))
    throw new Unsafe('it is a swap file');
  // Only an open for writing shows whether a program is running. Programs that watch the file notice such an open, so
  // it is tried only on ELF files.
  if (head.startsWith(ELF_MAGIC)) await (await openForReading(pathOfHandle(handle), constants.O_RDWR)).close();
}

/** A move opens the file for writing, which would break a lease of any kind. */
export async function assertNotLeased({ stats }: Listed): Promise<void> {
  if (await wouldBreakLease(stats, 'write')) throw new Leased();
}

/** Why a file with these flags cannot be moved; undefined if they allow it. */
export function refusalOf({ fd }: FileHandle): string | undefined {
  const flags = inodeFlags(fd);
  return REFUSED_FLAGS.find(([flag]) => flags & flag)?.[1];
}

async function headOf(direct: FileHandle): Promise<string> {
  const memory = Buffer.from(alignedMemory, 0, Math.max(...PAGE_SIZES_BYTES));
  const { bytesRead } = await direct.read(memory, { position: 0 });
  return memory.toString('latin1', 0, bytesRead);
}
