import { countersBetween } from '../formats/diskstats.js';
import type { Disk } from '../host/block-stack.js';
import { countDown, type TickWeight } from '../host/clock.js';
import { readCounters } from '../host/drive.js';
import { hasUnfinishedWork, probeThreadPool } from '../host/own-tasks.js';
import { SECOND_MS } from '../model/units.js';

/** The kernel itself gives a request 30 s, and no working SSD reads slower than 8 MB/s. */
const GRACE_MS = 30 * SECOND_MS;
const SLOWEST_BYTES_PER_MS = 8000;
/** If a timer or a job in the thread pool is later than this, the monitor itself is being delayed. */
const ON_TIME_MS = 50;
/**
 * The weight of time in which the monitor itself was delayed. It is above zero so that, on a host that is always
 * overloaded, a hang is still reported even if the drive's counters do not show it.
 */
const DELAYED_WEIGHT = 0.1;
/**
 * The most that one tick can count for when the counters show the drive stuck. Requests also stay in flight while the
 * whole machine is paused, so one long tick does not prove a hang.
 */
const MOST_STUCK_TICK_MS = 5 * SECOND_MS;

export const TIMED_OUT = Symbol('timed out');

export function deadlineMs(bytes: number): number {
  return GRACE_MS + bytes / SLOWEST_BYTES_PER_MS;
}

interface Attempt<T> {
  outcome: Promise<T | typeof TIMED_OUT>;
  /** Resolves when the work has really ended, which can be after the timeout: a stuck read cannot be cancelled. */
  ended: Promise<void>;
}

/** Gives `work` a signal that aborts at the deadline, or when `stop` does. A pause of the monitor does not count. */
export function withDeadline<T>(
  ms: number,
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
  weigh?: TickWeight,
): Attempt<T> {
  const controller = new AbortController();
  // The reason is passed on, so that the caller can tell its own stop from a failure.
  const abort = (): void => controller.abort(stop.reason);
  if (stop.aborted) abort();
  stop.addEventListener('abort', abort);
  let cancel: () => void;
  const timeout = new Promise<typeof TIMED_OUT>((resolve) => {
    const giveUp = (): void => {
      resolve(TIMED_OUT);
      abort();
    };
    cancel = countDown(ms, giveUp, { weigh });
  });
  const result = work(controller.signal);
  const cleanUp = (): void => {
    cancel();
    stop.removeEventListener('abort', abort);
  };
  return { outcome: Promise.race([result, timeout]), ended: result.then(cleanUp, cleanUp) };
}

/**
 * The deadline for reading `bytes` from `disks`. Missing it is blamed on the drive, so only the drive's time counts.
 */
export function withReadDeadline<T>(
  bytes: number,
  disks: readonly Disk[],
  stop: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Attempt<T> {
  return withDeadline(deadlineMs(bytes), stop, work, driveTime(disks));
}

/**
 * Weighs the ticks of a read deadline. A tick counts in full against the drive if the monitor had nothing to do but
 * wait, or if the kernel's counters show the drive stuck.
 */
function driveTime(disks: readonly Disk[]): TickWeight {
  const stuckMsSinceLast = meterStuckTime(disks);
  return (tickMs, elapsedMs) => {
    // This check comes before `probeThreadPool`, which wakes a thread that would count as unfinished work.
    const isBusy = hasUnfinishedWork();
    const pool = probeThreadPool();
    const isDelayed = isBusy || Math.max(elapsedMs - tickMs, pool.waitMs) > ON_TIME_MS;
    const isPoolFull = pool.isWaiting && pool.waitMs > ON_TIME_MS;
    const weight = isPoolFull ? 0 : isDelayed ? DELAYED_WEIGHT : 1;
    return Math.max(weight * tickMs, Math.min(stuckMsSinceLast(), elapsedMs, MOST_STUCK_TICK_MS));
  };
}

/** The longest time for which one of the disks has had requests in flight, and completed none, since the last call. */
function meterStuckTime(disks: readonly Disk[]): () => number {
  let last: ReturnType<typeof readCounters>[] = [];
  return () => {
    const earlier = last;
    last = disks.map((disk) => readCounters([disk]));
    const stuckMs = last.map((now, at) => {
      const change = now && earlier[at] && countersBetween(earlier[at], now);
      return change?.requests === 0 ? change.busyMs : 0;
    });
    return Math.max(0, ...stuckMs);
  };
}
