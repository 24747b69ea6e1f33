import { openSync, readSync } from 'node:fs';

const text = Buffer.alloc(80);
/** The descriptor of this thread's schedstat file, which is kept open. Null if the file cannot be read. */
let fd: number | null | undefined;

/**
 * How long this thread has waited for a CPU so far, or 0 if that is unknown.
 * It is the second field of schedstat, in nanoseconds; see the kernel's Documentation/scheduler/sched-stats.rst.
 */
export function runQueueWaitUs(): number {
  if (fd === null) return 0;
  try {
    fd ??= openSync('/proc/thread-self/schedstat', 'r');
    return Number(text.toString('latin1', 0, readSync(fd, text, 0, text.length, 0)).split(' ')[1]) / 1000 || 0;
  } catch {
    fd = null;
    return 0;
  }
}
