import { constants, type Stats } from 'node:fs';
import { type FileHandle, statfs } from 'node:fs/promises';
import { inodeFlags } from '../host/exchange.js';
import { readLayout } from '../host/extents.js';
import { openForReading, pathOfHandle } from '../host/files.js';
import type { Volume } from '../host/volume.js';
import type { Stretch } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';

/** A file that was named, or found under a folder that was. */
export interface Listed {
  /** In bytes, since a name need not be text. */
  path: Buffer;
  stats: Pick<Stats, 'dev' | 'ino' | 'size' | 'uid'>;
  volume: Volume;
}

/** A file that may be moved, open for reading. */
export interface Subject extends Listed {
  handle: FileHandle;
  blockBytes: number;
  /** In whole blocks: its extents, and the space that is set aside for it but holds nothing yet. */
  data: Stretch[];
  reserved: Stretch[];
}

/** Why a file is left as it is. */
export class Unsafe extends Error {}

export const SHARED = 'it shares blocks with another file, and a move would end that';
export const CHANGED = 'it is being written to; try again when it is quiet';

const REFUSED_FLAGS: [flag: number, reason: string][] = [
  [0x10, 'it is immutable'],
  [0x20, 'it is append-only'],
  [0x800, 'it is encrypted by the file system, which ties its data to its blocks'],
  [0x4000, 'its data is journalled, which ext4 cannot move'],
  [0x100000, 'it is sealed by fs-verity'],
];
/** At the end of the first page, whether it is in use or holds a hibernated system that is found by its blocks. */
const SWAP_SIGNATURE = /SWAPSPACE2|S1SUSPEND/;
const PAGE_SIZES_BYTES = [4096, 16_384, 65_536];

/** Undefined if the kernel can exchange blocks here. */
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

/** Throws `Unsafe` for what must not be moved. The caller closes the handle. */
export async function openSubject(listed: Listed): Promise<Subject> {
  if (![0, listed.stats.uid].includes(process.geteuid?.() ?? 0))
    throw new Unsafe('only root and its owner can read it without changing its access time');
  const handle = await openForReading(listed.path, constants.O_NOFOLLOW | constants.O_DIRECT).catch(async (error) => {
    const plain = await openForReading(listed.path, constants.O_NOFOLLOW);
    const reason = refusalOf(plain);
    await plain.close();
    throw reason ? new Unsafe(reason) : error;
  });
  try {
    const stats = await handle.stat();
    if (stats.dev !== listed.stats.dev || stats.ino !== listed.stats.ino) throw new Unsafe('it has been replaced');
    const reason = refusalOf(handle) ?? ((await isSwapFile(handle)) ? 'it is a swap file' : undefined);
    if (reason) throw new Unsafe(reason);
    // Data has no place on the drive until it is written back, and a mapped page tells of a write only after that.
    await handle.datasync();
    const { bsize: blockBytes } = await statfs(pathOfHandle(handle));
    const layout = await readLayout(handle, Math.ceil(stats.size / blockBytes) * blockBytes);
    if (layout?.isShared) throw new Unsafe(SHARED);
    if (!layout?.extents.length) throw new Unsafe('it has no blocks of data');
    return { ...listed, stats, handle, blockBytes, data: layout.extents, reserved: layout.unwritten };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

function refusalOf({ fd }: FileHandle): string | undefined {
  const flags = inodeFlags(fd);
  return REFUSED_FLAGS.find(([flag]) => flags & flag)?.[1];
}

async function isSwapFile(direct: FileHandle): Promise<boolean> {
  const { bytesRead, buffer } = await direct.read(Buffer.from(alignedMemory, 0, Math.max(...PAGE_SIZES_BYTES)), {
    position: 0,
  });
  return PAGE_SIZES_BYTES.some(
    (end) => end <= bytesRead && SWAP_SIGNATURE.test(buffer.toString('latin1', end - 10, end)),
  );
}
