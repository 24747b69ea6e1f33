import { runQueueWaitUs } from './run-queue.js';

const BEAT_MS = 5;
/** Timers are rounded to whole milliseconds. */
const ON_TIME_MS = 2;
const LEAST_PAUSE_MS = 5;
/** Ten minutes, which is past any deadline. A read that hangs for days must not keep the timer going. */
const MOST_BEATS = 120_000;

/** How the monitor was held up, as its main thread saw it. */
export interface Delays {
  /** Whatever the cause, the wait for a CPU included. */
  totalMs: number;
  /** The times in which it did not even ask for a CPU: it was stopped or frozen, its machine paused, or its loop blocked. */
  pausesMs: number[];
}

/** Notes how late a quick timer is while `work` runs. What stops a reader in mid-request stops that timer too. */
export async function withHeartbeat<T>(work: () => Promise<T>): Promise<[T, Delays]> {
  const delays: Delays = { totalMs: 0, pausesMs: [] };
  let last = { atMs: performance.now(), cpuWaitUs: runQueueWaitUs() };
  let beats = 0;
  const beat = (): void => {
    const now = { atMs: performance.now(), cpuWaitUs: runQueueWaitUs() };
    const lateMs = now.atMs - last.atMs - BEAT_MS;
    const pauseMs = lateMs - (now.cpuWaitUs - last.cpuWaitUs) / 1000;
    if (lateMs > ON_TIME_MS) delays.totalMs += lateMs;
    if (pauseMs >= LEAST_PAUSE_MS) delays.pausesMs.push(pauseMs);
    last = now;
    if (++beats === MOST_BEATS) clearInterval(timer);
  };
  const timer = setInterval(beat, BEAT_MS).unref();
  const result = await work().finally(() => clearInterval(timer));
  // After a pause, the result can come before the timer does.
  if (beats < MOST_BEATS) beat();
  return [result, delays];
}

/** Whether a request that took so long can have been quick but for this pause. One that took far longer was slow anyway. */
export function explains(pauseMs: number, latencyUs: number): boolean {
  const latencyMs = latencyUs / 1000;
  return latencyMs >= pauseMs / 2 && latencyMs <= 2 * (pauseMs + BEAT_MS);
}
