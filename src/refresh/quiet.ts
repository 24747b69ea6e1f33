import type { BigIntStats } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { pause } from '../host/clock.js';
import { isSurelyNotOpenForWriting } from '../host/leases.js';
import { SECOND_MS } from '../model/units.js';
import { CHANGED, Unsafe } from './open-file.js';

/**
 * How long a file must stay unchanged before it is moved. Two writes within one tick of the file system's clock get the
 * same timestamp, and on an ext4 with small inodes a tick is a second. A file that is open for writing needs longer,
 * because a direct write gets its timestamp long before it reaches the drive.
 */
const QUIET_MS = { closed: 50, wholeSeconds: 1100, openForWriting: 10 * SECOND_MS };

/**
 * Waits until the file has been quiet for long enough that any later write must change the times that are returned. A
 * move notices a writer by those times.
 */
export async function untilQuiet(handle: FileHandle, signal: AbortSignal): Promise<BigIntStats> {
  const was = await handle.stat({ bigint: true });
  const tickMs = was.ctimeNs % 1_000_000_000n === 0n ? QUIET_MS.wholeSeconds : QUIET_MS.closed;
  const quietMs = isSurelyNotOpenForWriting(handle.fd) ? tickMs : QUIET_MS.openForWriting;
  const endMs = performance.now() + Math.min(quietMs, Number(was.ctimeMs) + quietMs - Date.now());
  do await assertUnchanged(handle, was);
  while (performance.now() < endMs && (await pause(QUIET_MS.closed, signal)));
  signal.throwIfAborted();
  return was;
}

export async function assertUnchanged(handle: FileHandle, was: BigIntStats): Promise<void> {
  if ((await handle.stat({ bigint: true })).ctimeNs !== was.ctimeNs) throw new Unsafe(CHANGED);
}
