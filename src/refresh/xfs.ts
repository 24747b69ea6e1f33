import { type BigIntStats, closeSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { pause } from '../host/clock.js';
import {
  canExchangeRanges,
  hasCapabilities,
  isSurelyNotOpenForWriting,
  openKeepingTimes,
  reserve,
  startCommit,
  swapExtents,
  wasPreallocated,
} from '../host/exchange.js';
import { readLayout } from '../host/extents.js';
import { codeOf } from '../model/errors.js';
import { SECOND_MS } from '../model/units.js';
import { copyTo, folderOf, type Pace, PIECE_BYTES, piecesOf, withDonor } from './donor.js';
import { CHANGED, SHARED, type Subject, Unsafe } from './subject.js';

/** Two writes within a tick get the same time, and a direct write is stamped long before it reaches the drive. */
const QUIET_MS = { closed: 50, openForWriting: 10 * SECOND_MS };
/** S_ISUID and S_ISGID. An exchange of ranges would take these and the capabilities off. */
const PRIVILEGES = 0o6000;

/** XFS protects a writer only by comparing times. After this, any write gives the file other times than those returned. */
export async function untilQuiet(handle: FileHandle, signal: AbortSignal): Promise<BigIntStats> {
  const was = await handle.stat({ bigint: true });
  const quietMs = QUIET_MS[isSurelyNotOpenForWriting(handle.fd) ? 'closed' : 'openForWriting'];
  const endMs = performance.now() + Math.min(quietMs, Number(was.ctimeMs) + quietMs - Date.now());
  do await assertUnchanged(handle, was);
  while (performance.now() < endMs && (await pause(QUIET_MS.closed, signal)));
  signal.throwIfAborted();
  return was;
}

async function assertUnchanged(handle: FileHandle, was: BigIntStats): Promise<void> {
  if ((await handle.stat({ bigint: true })).ctimeNs !== was.ctimeNs) throw new Unsafe(CHANGED);
}

/** `was` is from before the subject was opened. */
export async function moveOnXfs(subject: Subject, writable: FileHandle, was: BigIntStats, pace: Pace): Promise<void> {
  const checkedPace: Pace = (bytes) => pace(bytes).then(() => assertUnchanged(writable, was));
  const fd = await openForRanges(subject, writable, was);
  try {
    if (fd === undefined) await swapWhole(subject, writable, was, checkedPace);
    else await exchangeRanges(subject, fd, checkedPace);
    await writable.sync();
  } catch (error) {
    if (codeOf(error) === 'EBUSY') throw new Unsafe(CHANGED);
    if (codeOf(error) !== 'EINVAL') throw error;
    throw new Unsafe('XFS refuses new blocks that lie in more extents than the old; free some space');
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/** Undefined where ranges cannot be exchanged: that takes root, Linux 6.12, and the file system's `exchange` feature. */
async function openForRanges(
  subject: Subject,
  writable: FileHandle,
  { mode }: BigIntStats,
): Promise<number | undefined> {
  if (Number(mode) & PRIVILEGES || hasCapabilities(writable.fd)) return undefined;
  const folder = await folderOf(subject);
  try {
    return canExchangeRanges(writable.fd) ? openKeepingTimes(writable.fd, folder.fd) : undefined;
  } catch {
    return undefined;
  } finally {
    await folder.close();
  }
}

async function exchangeRanges(subject: Subject, fd: number, pace: Pace): Promise<void> {
  const reserved = piecesOf(subject.reserved);
  for (const [offsetBytes, data] of piecesOf(subject.data)) {
    const commit = startCommit(fd, offsetBytes, Math.min(PIECE_BYTES, subject.stats.size - offsetBytes));
    await withDonor(subject, [...data, ...(reserved.get(offsetBytes) ?? [])], async (donor) => {
      await copyTo(donor, subject, data, pace);
      commit(donor.fd);
    });
  }
}

function swapWhole(subject: Subject, writable: FileHandle, was: BigIntStats, pace: Pace): Promise<void> {
  return withDonor(subject, [...subject.data, ...subject.reserved], async (donor) => {
    await copyTo(donor, subject, subject.data, pace);
    const { isShared, unwritten = [] } = (await readLayout(subject.handle, Number.MAX_SAFE_INTEGER)) ?? {};
    if (isShared) throw new Unsafe(SHARED);
    // Space that is set aside past the end goes with the old blocks too.
    if (wasPreallocated(writable.fd))
      for (const { logicalBytes, lengthBytes } of unwritten) reserve(donor.fd, logicalBytes, lengthBytes);
    // Under quotas both must have the same owner. Late, so that the owner is hardly charged twice.
    if (/quota/.test(subject.volume.mount.options.replace('noquota', '')))
      await donor.chown(Number(was.uid), Number(was.gid));
    swapExtents(writable.fd, donor.fd, was);
  });
}
