import type { Disk } from '../host/block-stack.js';
import { readCounters } from '../host/drive.js';
import { SECOND_MS } from '../model/units.js';
import { builtinReader } from './readers/builtin.js';
import type { Reader, ReadJob, ReadOutcome } from './readers/reader.js';

/** Short of the least deadline, so that another reader has time to stand in. */
const PATIENCE_MS = 25 * SECOND_MS;
/** A drive that holds up a read is busy all the while. */
const LEAST_BUSY_SHARE = 0.5;

/** Stops a program that reads nothing while the drives stand idle, which at the deadline would be blamed on them. */
export async function readUnlessHung(reader: Reader, job: ReadJob, disks: readonly Disk[]): Promise<ReadOutcome> {
  if (reader === builtinReader) return reader.read(job);
  const stop = new AbortController();
  const busyMsSoFar = (): number => readCounters(disks)?.busyMs ?? Number.NaN;
  let lastBusyMs = busyMsSoFar();
  const timer = setInterval(() => {
    const busyMs = busyMsSoFar();
    if (busyMs - lastBusyMs < LEAST_BUSY_SHARE * PATIENCE_MS) stop.abort(new Error(`${reader.name} hung`));
    lastBusyMs = busyMs;
  }, PATIENCE_MS);
  try {
    job.signal.throwIfAborted();
    return await reader.read({ ...job, signal: AbortSignal.any([job.signal, stop.signal]) });
  } finally {
    clearInterval(timer);
  }
}
