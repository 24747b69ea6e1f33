import type { Disk } from '../host/block-stack.js';
import { countDown } from '../host/clock.js';
import { readCounters } from '../host/drive.js';
import { hasStoppedChild } from '../host/own-tasks.js';
import { SECOND_MS } from '../model/units.js';
import { builtinReader } from './readers/builtin.js';
import type { Reader, ReadJob, ReadOutcome } from './readers/reader.js';

/**
 * How long to wait before checking for a hung reader. It is less than the shortest read deadline, so that another
 * reader has time to take over.
 */
const PATIENCE_MS = 25 * SECOND_MS;
/**
 * A drive that holds up a read is busy the whole time. If it was busy for less than this share, it is not the cause.
 */
const LEAST_BUSY_SHARE = 0.5;

/**
 * Runs a reader, and aborts it if it hangs for a reason of its own, which would otherwise be blamed on the drives at
 * the deadline. A reader is aborted if its process has been stopped, or if it is unfinished while the drives are mostly
 * idle. The second test is skipped for the built-in reader, which hangs only when a read does.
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
