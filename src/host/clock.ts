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

/** A pause of any length costs a countdown one tick, so even a short countdown has several. */
const TICK = { mostMs: SECOND_MS, leastCount: 4 };

/** How much of a tick counts. It was meant to last `tickMs`. */
export type TickWeight = (tickMs: number, elapsedMs: number) => number;

/**
 * Calls `onEnd` after `ms` of the time in which this process was able to run. A plain timer would fire at once after
 * SIGSTOP, a frozen cgroup or a paused machine, ahead of the answer that it waits for. Returns what cancels it.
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
