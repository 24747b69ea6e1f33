import type { Disk } from '../host/block-stack.js';
import { type Delays, explains, withHeartbeat } from '../host/heartbeat.js';
import { SECOND_MS } from '../model/units.js';
import { median, sum } from '../stats/summary.js';
import { meterTraffic, type Traffic } from './load.js';
import type { ReadJob, ReadOutcome } from './readers/reader.js';
import { NotMeasurable } from './target.js';

/** Every reader has some overhead. A delay spoils a reading once it is past both of these. */
const TOLERATED = { ms: 20, share: 0.25 };
/** A pause of this share of a round's reading spoils it. In a pulse any does, since each request is judged by itself. */
const ROUND_PAUSE_SHARE = 0.05;
/** Encryption and file systems add less than this to one request. */
const MOST_ABOVE_DRIVE_MS = 250;
const MOST_ATTEMPTS = 3;
/** Attempts share one deadline, which a slow drive must not miss by being read again. */
const MOST_REPEATED_DRIVE_MS = 5 * SECOND_MS;

/** A pulse's timings show a delay of the monitor's own, and say nothing about the drive. */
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

/** Reads with the drives' counters and the monitor's heartbeat beside it. */
export async function readMetered(
  { mode, bytes }: Pick<ReadJob, 'mode' | 'bytes'>,
  disks: readonly Disk[],
  read: () => Promise<ReadOutcome>,
): Promise<MeteredOutcome> {
  const trafficSoFar = meterTraffic(disks);
  const [outcome, delays] = await withHeartbeat(read);
  const traffic = trafficSoFar(bytes);
  // Where a cache has answered, the drive's time is no measure of the reading's.
  const driveMs = traffic && traffic.readBytes >= bytes / 2 ? traffic.readMs : undefined;
  return { ...outcome, traffic, ownDelay: ownDelayOf(mode, outcome, delays, driveMs) };
}

/** `driveMs` is the kernel's sum of the times of all reads meanwhile, so the drive cannot have caused more than that. */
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
  // The heartbeat misses a stop of the reading process alone.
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

/** A pause passes, so the reading is taken again. A shortage of CPU lasts, and more reads would only add to it. */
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
