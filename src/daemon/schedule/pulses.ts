import { pause } from '../../host/clock.js';
import type { Reading } from '../../model/reading.js';
import type { Watch } from '../watches/watched-folder.js';
import { pulsePace } from './pulse-pace.js';

/** `count` rotates the offset, so that no part of the data is read often enough to be disturbed. */
type TakePulse = (maxBytes: number, count: number) => Promise<Reading | undefined>;

export async function runPulses(takePulse: TakePulse, setting: number | 'auto', signal: AbortSignal): Promise<void> {
  const pace = pulsePace(setting);
  for (let [count, waitMs] = [0, pace.nextGapMs(undefined)]; await pause(waitMs, signal); count++) {
    const startMs = performance.now();
    const gapMs = pace.nextGapMs(await takePulse(pace.bytes, count));
    waitMs = Math.max(gapMs / 2, gapMs - (performance.now() - startMs));
  }
}

/** Of several watches on one drive, the first does it for all. */
export function pulsesOf(watch: Watch, all: readonly Watch[]): TakePulse {
  return async (maxBytes, count) => {
    const entry = watch.pulseEntry();
    if (!entry || all.find((other) => other.pulseEntry()?.fileSystem.monitor === entry.fileSystem.monitor) !== watch)
      return undefined;
    const measurement = await watch.reads.read(entry, 'pulse', (readBytes) => {
      const bytes = Math.min(maxBytes, readBytes);
      return { offsetBytes: (count % Math.floor(readBytes / bytes)) * bytes, bytes };
    });
    return measurement?.reading;
  };
}
