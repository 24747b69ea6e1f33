import { setTimeout as sleep } from 'node:timers/promises';
import { DAY_MS } from '../model/units.js';

/** Waits on the monotonic clock, for any length of time. False if the signal cut it short. */
export async function pause(ms: number, signal: AbortSignal): Promise<boolean> {
  // A timer longer than 24 days fires at once.
  for (let leftMs = Math.max(1, ms); leftMs > 0 && !signal.aborted; leftMs -= DAY_MS) {
    await sleep(Math.min(leftMs, DAY_MS), undefined, { signal }).catch(() => undefined);
  }
  return !signal.aborted;
}
