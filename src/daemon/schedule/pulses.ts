import { pause } from '../../host/clock.js';
import type { Job } from '../watches/read-file.js';
import type { WatchedFile } from '../watches/watched-file.js';
import type { Watch } from '../watches/watched-folder.js';
import { pulsePace } from './pulse-pace.js';

function pulseEntryOf({ entries }: Watch): WatchedFile | undefined {
  return entries.find(({ tracked }) => tracked.role === 'pulse');
}

/** Pulses a watch's drive until `signal` aborts. Of several watches on one drive, the first does it for all. */
export async function runPulses(
  watch: Watch,
  all: readonly Watch[],
  setting: number | 'auto',
  signal: AbortSignal,
): Promise<void> {
  let count = 0;
  const pace = pulsePace(setting);
  let waitMs = pace.nextGapMs(undefined);
  // The offset rotates, so that no part of the file is read often enough to be disturbed.
  const range: Job['range'] = (readBytes) => {
    const bytes = Math.min(pace.bytes, readBytes);
    return { offsetBytes: (count % Math.floor(readBytes / bytes)) * bytes, bytes };
  };
  while (await pause(waitMs, signal)) {
    const entry = pulseEntryOf(watch);
    const startMs = performance.now();
    const isFirst =
      entry && all.find((other) => pulseEntryOf(other)?.fileSystem.monitor === entry.fileSystem.monitor) === watch;
    const measurement = isFirst ? await watch.read(entry, 'pulse', range) : undefined;
    const gapMs = pace.nextGapMs(measurement?.reading);
    waitMs = Math.max(gapMs / 2, gapMs - (performance.now() - startMs));
    count++;
  }
}
