import { SECOND_MS } from '../model/units.js';

/** The kernel itself gives a request 30 s, and no working SSD reads slower than 8 MB/s. */
const GRACE_MS = 30 * SECOND_MS;
const SLOWEST_BYTES_PER_MS = 8000;

export const TIMED_OUT = Symbol('timed out');

export function deadlineMs(bytes: number): number {
  return GRACE_MS + bytes / SLOWEST_BYTES_PER_MS;
}

interface Attempt<T> {
  outcome: Promise<T | typeof TIMED_OUT>;
  /** When the work has really ended. A read that is stuck in the kernel cannot be cancelled. */
  ended: Promise<void>;
}

/** Gives `work` a signal that aborts at the deadline, or when `stop` does. */
export function withDeadline<T>(ms: number, stop: AbortSignal, work: (signal: AbortSignal) => Promise<T>): Attempt<T> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  if (stop.aborted) abort();
  stop.addEventListener('abort', abort);
  let timer: NodeJS.Timeout;
  const timeout = new Promise<typeof TIMED_OUT>((resolve) => {
    timer = setTimeout(() => {
      resolve(TIMED_OUT);
      abort();
    }, ms);
  });
  const result = work(controller.signal);
  const cleanUp = (): void => {
    clearTimeout(timer);
    stop.removeEventListener('abort', abort);
  };
  return { outcome: Promise.race([result, timeout]), ended: result.then(cleanUp, cleanUp) };
}
