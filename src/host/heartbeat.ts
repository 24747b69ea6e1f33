import { runQueueWaitUs } from './run-queue.js';

const BEAT_MS = 5;
/** A beat that is late by no more than this counts as on time, since timers are rounded to whole milliseconds. */
const ON_TIME_MS = 2;
const LEAST_PAUSE_MS = 5;
/** The heartbeat stops after ten minutes, which is past any read deadline, so a hung read cannot keep it running. */
const MOST_BEATS = 120_000;

/** How the monitor was held up, as its main thread saw it. */
export interface Delays {
  /** The total time by which the heartbeat timer was late, for any reason, including waits for a CPU. */
  totalMs: number;
  /**
   * The length of each delay that was not a wait for a CPU: the process was stopped or frozen, the machine was paused,
   * or the event loop was blocked.
   */
  pausesMs: number[];
}

/**
 * Runs `work` beside a frequent timer, and records how late the timer fires. A pause of this process inflates the
 * latency of a request in flight, and shows up as a late timer.
 */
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

/**
 * Whether a pause of the monitor can account for a request's latency, which requires the two to be of similar length. A
 * request that took far longer than the pause was slow anyway.
 */
export function explains(pauseMs: number, latencyUs: number): boolean {
  const latencyMs = latencyUs / 1000;
  return latencyMs >= pauseMs / 2 && latencyMs <= 2 * (pauseMs + BEAT_MS);
}
