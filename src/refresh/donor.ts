import { constants } from 'node:fs';
import { type FileHandle, open, statfs } from 'node:fs/promises';
import { copyAllocationHints, reserve } from '../host/exchange.js';
import { openNameless, pathOfHandle } from '../host/files.js';
import { formatBytes, MIB } from '../model/units.js';
import { bytesIn, type Stretch } from '../probe/offsets.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { groupBy } from '../stats/curves.js';
import { CHANGED, type Subject, Unsafe } from './subject.js';

/** A piece is what needs spare room. A step is what a writer may have to wait for, and what the rate is kept by. */
export const PIECE_BYTES = 64 * MIB;
export const STEP_BYTES = 4 * MIB;

/** Told of each step's writes. It holds the work to its rate, and throws to stop it. */
export type Pace = (writtenBytes: number) => Promise<void>;

/** The same ground, joined where it touches, and cut at each multiple of `bytes`. */
export function cutAt(bytes: number, stretches: readonly Stretch[]): Stretch[] {
  const cut: Stretch[] = [];
  for (const { logicalBytes, lengthBytes } of stretches.toSorted((a, b) => a.logicalBytes - b.logicalBytes)) {
    for (let at = logicalBytes, length = 0; at < logicalBytes + lengthBytes; at += length) {
      length = Math.min(logicalBytes + lengthBytes - at, bytes - (at % bytes));
      const last = cut.at(-1);
      if (last && last.logicalBytes + last.lengthBytes === at && at % bytes !== 0) last.lengthBytes += length;
      else cut.push({ logicalBytes: at, lengthBytes: length });
    }
  }
  return cut;
}

/** By the offset at which each piece begins. */
export function piecesOf(stretches: readonly Stretch[]): Map<number, Stretch[]> {
  return groupBy(cutAt(PIECE_BYTES, stretches), ({ logicalBytes }) => logicalBytes - (logicalBytes % PIECE_BYTES));
}

export function folderOf({ path }: Pick<Subject, 'path'>): Promise<FileHandle> {
  return open(path.subarray(0, path.lastIndexOf('/') + 1), constants.O_RDONLY | constants.O_DIRECTORY);
}

/** It never takes more than half of what is free, so that other programs do not meet a full disk. */
export async function assertSpareRoom(folder: FileHandle, bytes: number): Promise<void> {
  const { bavail, bsize } = await statfs(pathOfHandle(folder));
  if (bavail * bsize < 2 * bytes)
    throw new Unsafe(`too little room: ${formatBytes(2 * bytes)} must be free, and ${formatBytes(bavail * bsize)} is`);
}

/** A file with no name and the subject's size, with new blocks in these places. The kernel frees it whatever happens. */
export async function withDonor(
  subject: Subject,
  stretches: readonly Stretch[],
  work: (donor: FileHandle) => Promise<void>,
): Promise<void> {
  const folder = await folderOf(subject);
  const donor = await assertSpareRoom(folder, bytesIn(stretches))
    .then(() => openNameless(pathOfHandle(folder)))
    .finally(() => folder.close());
  try {
    if (subject.volume.mount.type === 'xfs') copyAllocationHints(subject.handle.fd, donor.fd);
    await donor.truncate(subject.stats.size);
    for (const { logicalBytes, lengthBytes } of cutAt(Number.MAX_SAFE_INTEGER, stretches))
      reserve(donor.fd, logicalBytes, lengthBytes);
    await work(donor);
    // XFS frees a closed file's blocks in the background, too late for the next piece.
    await donor.truncate(0);
  } finally {
    await donor.close();
  }
}

/** Past the page cache, and on the drive when it returns. */
export async function copyTo(
  donor: FileHandle,
  subject: Subject,
  stretches: readonly Stretch[],
  pace: Pace,
): Promise<void> {
  const direct = await open(pathOfHandle(donor), constants.O_WRONLY | constants.O_DIRECT);
  try {
    for (const { logicalBytes, lengthBytes } of cutAt(STEP_BYTES, stretches)) {
      const step = new Uint8Array(alignedMemory, 0, lengthBytes);
      const { bytesRead } = await subject.handle.read(step, 0, lengthBytes, logicalBytes);
      if (bytesRead !== Math.min(lengthBytes, subject.stats.size - logicalBytes)) throw new Unsafe(CHANGED);
      const { bytesWritten } = await direct.write(step.fill(0, bytesRead), 0, lengthBytes, logicalBytes);
      if (bytesWritten < lengthBytes) throw new Unsafe('too little room');
      await pace(lengthBytes);
    }
    await direct.truncate(subject.stats.size);
    await direct.sync();
  } finally {
    await direct.close();
  }
}
