import type { Disk } from '../host/block-stack.js';
import { countDown } from '../host/clock.js';
import { readCounters } from '../host/drive.js';
import { hasStoppedChild } from '../host/own-tasks.js';
import { SECOND_MS } from '../model/units.js';
import { builtinReader } from './readers/builtin.js';
import type { Reader, ReadJob, ReadOutcome } from './readers/reader.js';

/** Short of the least deadline, so that another reader has time to stand in. */
const PATIENCE_MS = 25 * SECOND_MS;
/** A drive that holds up a read is busy all the while. */
const LEAST_BUSY_SHARE = 0.5;

/**
 * Ends a reading program whose hang would be blamed on the drives at the deadline: one that reads nothing while they
 * stand idle, or one that has been stopped. The built-in reader hangs only where a read does, so only a stop counts for it.
 */
export async function readUnlessHung(reader: Reader, job: ReadJob, disks: readonly Disk[]): Promise<ReadOutcome> {
  if (job.mode === 'pulse') return reader.read(job);
  const stop = new AbortController();
  const busyMsSoFar = (): number => readCounters(disks)?.busyMs ?? Number.NaN;
  let cancel = (): void => undefined;
  const wait = (): void => {
    const busyBeforeMs = busyMsSoFar();
    cancel = countDown(PATIENCE_MS, () => {
      const isIdle = busyMsSoFar() - busyBeforeMs < LEAST_BUSY_SHARE * PATIENCE_MS;
      if (hasStoppedChild()) stop.abort(new Error(`${reader.name} was stopped`));
      else if (isIdle && reader !== builtinReader) stop.abort(new Error(`${reader.name} hung`));
      else wait();
    });
  };
  wait();
  try {
    job.signal.throwIfAborted();
    return await reader.read({ ...job, signal: AbortSignal.any([job.signal, stop.signal]) });
  } finally {
    cancel();
  }
}
