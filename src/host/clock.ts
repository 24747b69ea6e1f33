import { setTimeout as sleep } from 'node:timers/promises';
import { DAY_MS, SECOND_MS } from '../model/units.js';

/** Waits on the monotonic clock, for any length of time. False if the signal cut it short. */
export async function pause(ms: number, signal: AbortSignal): Promise<boolean> {
  // A timer longer than 24 days fires at once.
  for (let leftMs = Math.max(1, ms); leftMs > 0 && !signal.aborted; leftMs -= DAY_MS) {
    await sleep(Math.min(leftMs, DAY_MS), undefined, { signal }).catch(() => undefined);
  }
  return !signal.aborted;
}

/**
 * Limits for a countdown's ticks. If the process is paused, the countdown loses one tick however long the pause is, so
 * even a short countdown is divided into several.
 */
const TICK = { mostMs: SECOND_MS, leastCount: 4 };

/** Returns how many milliseconds to take off a countdown for a tick that was set for `tickMs` and took `elapsedMs`. */
export type TickWeight = (tickMs: number, elapsedMs: number) => number;

/**
 * Calls `onEnd` after `ms`, counting only time in which this process was able to run. After SIGSTOP, a frozen cgroup or
 * a paused machine, a plain timer would fire at once, before the awaited work could finish. Returns a function that
 * cancels the countdown.
 */
export function countDown(
  ms: number,
  onEnd: () => void,
  { weigh = (tickMs): number => tickMs, keepsAlive = true }: { weigh?: TickWeight; keepsAlive?: boolean } = {},
): () => void {
  const tickMs = Math.ceil(ms / Math.max(TICK.leastCount, Math.ceil(ms / TICK.mostMs)));
  let [leftMs, lastMs] = [ms, performance.now()];
  const timer = setInterval(() => {
    const nowMs = performance.now();
    leftMs -= weigh(tickMs, nowMs - lastMs);
    lastMs = nowMs;
    if (leftMs > 0) return;
    clearInterval(timer);
    onEnd();
  }, tickMs);
  if (!keepsAlive) timer.unref();
  return (): void => clearInterval(timer);
}

/** `AbortSignal.timeout`, without the time in which this process was paused. */
export function timeoutSignal(ms: number): AbortSignal {
  const controller = new AbortController();
  countDown(ms, () => controller.abort(new DOMException('no answer in time', 'TimeoutError')), { keepsAlive: false });
  return controller.signal;
}
