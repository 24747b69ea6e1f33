import { pause } from '../../host/clock.js';
import type { Context } from '../context.js';
import type { AllWatched, Watched } from '../watched.js';
import { pulsePace } from './pulse-pace.js';

/** Takes pulses until `context.signal` aborts. If several watches share a drive, only the first of them pulses it. */
export async function runPulses(
  watched: Watched,
  allWatched: AllWatched,
  { settings, signal }: Context,
): Promise<void> {
  const { pulse } = settings.schedule;
  if (pulse === 'off') return;
  const pace = pulsePace(pulse);
  for (let [count, waitMs] = [0, pace.nextGapMs(undefined)]; await pause(waitMs, signal); count++) {
    const [startMs, monitor] = [performance.now(), watched.pulseMonitor()];
    const isFirst = monitor && allWatched().find((other) => other.pulseMonitor() === monitor) === watched;
    const gapMs = pace.nextGapMs(isFirst ? await watched.pulse(pace.bytes, count) : undefined);
    waitMs = Math.max(gapMs / 2, gapMs - (performance.now() - startMs));
  }
}
