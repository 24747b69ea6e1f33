import { pause } from '../../host/clock.js';
import { PULSE_BYTES } from '../../model/reading.js';
import type { Job } from '../watches/read-file.js';
import type { WatchedFile } from '../watches/watched-file.js';
import type { Watch } from '../watches/watched-folder.js';

/** Pulses vary by this share of their interval either way, so that they cannot fall into step with another rhythm. */
const JITTER = 0.2;

function pulseEntryOf({ entries }: Watch): WatchedFile | undefined {
  return entries.find(({ tracked }) => tracked.role === 'pulse');
}

/** Pulses a watch's drive until `signal` aborts. Of several watches on one drive, the first does it for all. */
export async function runPulses(
  watch: Watch,
  all: readonly Watch[],
  everyMs: number,
  signal: AbortSignal,
): Promise<void> {
  let count = 0;
  let spentMs = 0;
  // The offset rotates, so that no part of the file is read often enough to be disturbed.
  const range: Job['range'] = (readBytes) => {
    const bytes = Math.min(PULSE_BYTES, readBytes);
    return { offsetBytes: (count % Math.floor(readBytes / bytes)) * bytes, bytes };
  };
  while (await pause(Math.max(everyMs / 2, everyMs * (1 + JITTER * (2 * Math.random() - 1)) - spentMs), signal)) {
    const entry = pulseEntryOf(watch);
    const startMs = performance.now();
    if (entry && all.find((other) => pulseEntryOf(other)?.fileSystem.monitor === entry.fileSystem.monitor) === watch) {
      await watch.read(entry, 'pulse', range);
    }
    spentMs = performance.now() - startMs;
    count++;
  }
}
