import { fstatSync, fsyncSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { diskAt } from '../host/block-stack.js';
import { syncFileSystemOf } from '../host/calls.js';
import { moveExtents } from '../host/exchange.js';
import { writeBack } from '../host/extents.js';
import { numbersOfDevice, using } from '../host/files.js';
import { canHoldBesideReaders, holdOpens } from '../host/hold-opens.js';
import { INODE_FLAG, inodeFlags, setInodeFlags } from '../host/inode-flags.js';
import { changeNameless } from '../host/nameless-file.js';
import { attribute, THIS_SYSTEM } from '../host/system.js';
import type { FileRange } from '../probe/offsets.js';
import { CHANGED, Unsafe } from './open-file.js';

// ext4 does not count an exchange of blocks as something that fdatasync must commit. A program could overwrite a new
// block, be told that it is safe, and find the old block after a power cut. So from the exchange until it is on the
// drive, no other program may have the file open for writing.

export interface Exchange {
  /** The paths, under /proc, of open descriptors of the file and its donor. */
  file: string;
  donor: string;
  step: readonly FileRange[];
  blockBytes: number;
  /** The file's change time from before the donor was filled. */
  ctimeNs: bigint;
}

export const OPEN_ELSEWHERE = {
  forWriting: 'a program has it open for writing, and on ext4 a power cut could then undo a write; stop that program',
  atAll: 'another program has it open, and on ext4 only root can move it meanwhile',
};
/**
 * The kernel stops an exchange at a page that is busy, so an exchange that makes no progress is tried this many times.
 */
const MOST_VAIN_TRIES = 20;

export async function exchangeDurably({ file, donor, step, blockBytes, ctimeNs }: Exchange): Promise<void> {
  await using(await open(donor, 'r+'), async (donorFile) => {
    const writer = holdOpens(file);
    if (!writer) throw new Unsafe(canHoldBesideReaders() ? OPEN_ELSEWHERE.forWriting : OPEN_ELSEWHERE.atAll);
    try {
      if (fstatSync(writer.fd, { bigint: true }).ctimeNs !== ctimeNs) throw new Unsafe(CHANGED);
      try {
        await changeNameless(donorFile, async () => {
          for (const range of step) await exchange(writer.fd, donorFile.fd, range, blockBytes);
        });
        await writeBack(writer);
      } finally {
        commit(donorFile.fd);
      }
    } finally {
      writer.release();
    }
  });
}

async function exchange(fd: number, donorFd: number, range: FileRange, blockBytes: number): Promise<void> {
  const endBlock = (range.logicalBytes + range.lengthBytes) / blockBytes;
  for (let block = range.logicalBytes / blockBytes, vainTries = 0; vainTries < MOST_VAIN_TRIES; ) {
    const moved = moveExtents(fd, donorFd, block, endBlock - block);
    block += moved;
    if (block >= endBlock) return;
    vainTries = moved > 0 ? 0 : vainTries + 1;
    await writeBack({ fd });
  }
  throw new Unsafe('its pages stay busy; try again when it is quiet');
}

/**
 * Puts everything that the file system has done so far on the drive. An fsync may commit nothing, or only one inode
 * with fast_commit. But any change to a file that has the synchronous flag, such as clearing that flag, commits the
 * whole journal. Without a journal, the whole file system must be synced.
 */
function commit(donorFd: number): void {
  const flags = inodeFlags(donorFd);
  const isCommitted =
    hasJournal(donorFd) && setInodeFlags(donorFd, flags | INODE_FLAG.synchronous) && setInodeFlags(donorFd, flags);
  if (!isCommitted) syncFileSystemOf(donorFd);
  // If the commit has failed, this fsync reports the error.
  fsyncSync(donorFd);
}

function hasJournal(fd: number): boolean {
  try {
    const { name } = diskAt(THIS_SYSTEM, numbersOfDevice(fstatSync(fd).dev).join(':'));
    return /^\d+$/.test(attribute(THIS_SYSTEM.sys, 'fs/ext4', name, 'journal_task') ?? '');
  } catch {
    return false;
  }
}
