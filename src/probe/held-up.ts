import type { Disk } from '../host/block-stack.js';
import { type Delays, explains, withHeartbeat } from '../host/heartbeat.js';
import { SECOND_MS } from '../model/units.js';
import { median, sum } from '../stats/summary.js';
import { meterTraffic, type Traffic } from './load.js';
import type { ReadJob, ReadOutcome } from './readers/reader.js';
import { NotMeasurable } from './target.js';

/**
 * Every reader has some overhead, so the monitor's own delay spoils a reading only if it exceeds both `ms` and this
 * `share` of the reading's time.
 */
const TOLERATED = { ms: 20, share: 0.25 };
/**
 * A pause of the monitor spoils a buffered or direct reading if it exceeds this share of the reading's time. A pause of
 * any length can spoil a pulse, whose requests are judged one by one.
 */
const ROUND_PAUSE_SHARE = 0.05;
/** The most that encryption and the file system are taken to add to the drive's time for one request. */
const MOST_ABOVE_DRIVE_MS = 250;
const MOST_ATTEMPTS = 3;
/**
 * A reading is not retaken if the drive spent this long on it. All attempts share one deadline, which a slow drive
 * could miss by being read again.
 */
const MOST_REPEATED_DRIVE_MS = 5 * SECOND_MS;

/** Thrown when the monitor itself was delayed during a pulse, so that the timings say nothing about the drive. */
export class HeldUp extends NotMeasurable {
  constructor() {
    super('ssdwatch itself was paused or short of CPU while it read');
  }
}

export type OwnDelay = 'paused' | 'starved';

export interface MeteredOutcome extends ReadOutcome {
  traffic: Traffic | undefined;
  /** Set if the monitor itself has spoiled the timings. */
  ownDelay: OwnDelay | undefined;
}

/**
 * Runs `read` while sampling the drives' counters and the heartbeat, to detect other I/O and the monitor's own delays.
 */
export async function readMetered(
  { mode, bytes }: Pick<ReadJob, 'mode' | 'bytes'>,
  disks: readonly Disk[],
  read: () => Promise<ReadOutcome>,
): Promise<MeteredOutcome> {
  const trafficSoFar = meterTraffic(disks);
  const [outcome, delays] = await withHeartbeat(read);
  const traffic = trafficSoFar(bytes);
  // If a cache answered most of the reading, the drive's read time does not show how long it should have taken.
  const driveMs = traffic && traffic.readBytes >= bytes / 2 ? traffic.readMs : undefined;
  return { ...outcome, traffic, ownDelay: ownDelayOf(mode, outcome, delays, driveMs) };
}

/**
 * Tells whether the monitor spoiled a reading by being paused or starved of CPU. `driveMs` is the kernel's total time
 * for all reads on the drives during the reading, and so the most that the drives can have caused.
 */
export function ownDelayOf(
  mode: ReadJob['mode'],
  { reads, wallUs }: ReadOutcome,
  { totalMs, pausesMs }: Delays,
  driveMs = Number.POSITIVE_INFINITY,
): OwnDelay | undefined {
  const latenciesUs = reads.map(([, latencyUs]) => latencyUs);
  // A pulse's latencies already leave out the wait for a CPU.
  const tookMs = (mode === 'pulse' ? sum(latenciesUs) : wallUs) / 1000;
  const isStarved = Math.min(totalMs, tookMs - driveMs) > Math.max(TOLERATED.ms, TOLERATED.share * tookMs);
  // The heartbeat does not notice if only the child process that reads is stopped. That case shows as a latency far
  // above the drive's total time.
  const isUnexplained = latenciesUs.some((latencyUs) => latencyUs / 1000 > driveMs + MOST_ABOVE_DRIVE_MS);
  const usualUs = median(latenciesUs);
  const hitsARequest = (pauseMs: number): boolean =>
    (mode === 'pulse' || pauseMs > ROUND_PAUSE_SHARE * tookMs) &&
    latenciesUs.some((latencyUs) => explains(pauseMs, latencyUs) && (latencyUs > 2 * usualUs || pauseMs > tookMs / 2));
  const pausedMs = sum(pausesMs.filter(hitsARequest));
  // A host that is short of CPU also blocks the monitor's loop now and then, which is no reason to read again.
  if (isStarved && pausedMs < totalMs / 2) return 'starved';
  return isUnexplained || pausedMs > 0 ? 'paused' : undefined;
}

/**
 * Retakes a reading that a pause of the monitor spoiled, since a pause is brief. A reading that was starved of CPU is
 * not retaken: the shortage lasts, and more reads would add to it.
 */
export async function retakeIfPaused<Outcome extends Pick<MeteredOutcome, 'ownDelay' | 'traffic'>>(
  take: () => Promise<Outcome>,
  signal: AbortSignal,
): Promise<Outcome> {
  for (let attempt = 1; ; attempt++) {
    const outcome = await take();
    const isWorthIt = outcome.ownDelay === 'paused' && (outcome.traffic?.readMs ?? 0) < MOST_REPEATED_DRIVE_MS;
    if (!isWorthIt || attempt === MOST_ATTEMPTS || signal.aborted) return outcome;
  }
}
