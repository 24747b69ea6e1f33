import { statfs } from 'node:fs/promises';
import { wholeOf } from '../host/block-device.js';
import type { RefreshRun } from '../model/refresh.js';
import { DAY_MS, formatBytes, formatDuration, plural, round, SECOND_MS } from '../model/units.js';
import { type Pass, slowBytesLeft } from '../store/refresh/passes.js';
import type { Budget, Limits } from './budget.js';
import type { Job } from './jobs.js';
import { writesPerByte } from './move.js';
import type { Cost } from './result.js';

/** The cost of moving `moveBytes` of the job's data. */
export async function costOf(job: Job, { renewal }: Pass, moveBytes: number, { bytesPerS }: Limits): Promise<Cost> {
  const factor = writesPerByte(job.volume);
  const { blocks, bsize } = await statfs(job.dir);
  const driveBytes = job.volume.disk ? wholeOf(job.volume.disk).sizeBytes : blocks * bsize;
  const yearlyBytes = renewal && (factor * renewal.bytes * 365 * DAY_MS) / renewal.everyMs;
  return {
    path: job.name,
    move_bytes: moveBytes,
    write_bytes: factor * moveBytes,
    duration_s: round((factor * moveBytes) / bytesPerS, 1),
    drive_writes_per_year: yearlyBytes ? Number((yearlyBytes / driveBytes).toPrecision(2)) : null,
  };
}

/** `what` says how much is to be moved, and how well that is known. */
export function describeCost(cost: Cost, what: string, { renewal }: Pass, limits: Limits): string {
  const { path, move_bytes, write_bytes, duration_s, drive_writes_per_year } = cost;
  const runs = Math.ceil(Math.max(write_bytes / limits.bytes, (duration_s * SECOND_MS) / limits.ms));
  return [
    `${path}: writing ${formatBytes(write_bytes)} to move ${what}.${write_bytes > move_bytes ? ' ext4 writes what it moves twice.' : ''}`,
    `At ${formatBytes(limits.bytesPerS)} a second that takes ${formatDuration(duration_s * SECOND_MS)}` +
      `${runs > 1 ? `, or ${runs} runs with these limits` : ''}, besides the time to measure.`,
    renewal
      ? `Moving all the data every ${formatDuration(renewal.everyMs)}, as it reaches that age, takes about ${plural(drive_writes_per_year ?? 0, 'drive write')} a year.`
      : 'The age at which the data slows is not known, so the yearly cost cannot be given.',
  ].join(' ');
}

/**
 * When the pass will end, if it goes on as it has so far. `usualGapMs` is the time between runs, where that is known.
 */
export function forecastOf(
  pass: Pass,
  run: RefreshRun,
  budget: Budget,
  usualGapMs: number | undefined,
): Pass['forecast'] {
  const slowBytes = slowBytesLeft(pass);
  if (slowBytes === undefined || run.moved_bytes === 0) return pass.forecast;
  const [nowMs, startedMs, { limits }] = [Date.now(), Date.parse(run.started_at), budget];
  const bytesPerMs = run.moved_bytes / Math.max(1, nowMs - startedMs);
  const movableIn = (ms: number, bytes: number): number =>
    Math.min(ms * bytesPerMs, (bytes * run.moved_bytes) / run.written_bytes);
  const toMoveBytes = Math.max(1, slowBytes - pass.leftBytes);
  const laterBytes =
    toMoveBytes - (run.outcome === 'running' ? Math.max(0, movableIn(budget.msLeft, budget.bytesLeft)) : 0);
  if (laterBytes <= 0) return { doneAtMs: Math.round(nowMs + toMoveBytes / bytesPerMs), runsLeft: 0 };
  const bytesPerRun = movableIn(limits.ms, limits.bytes);
  const runsLeft = Math.max(1, Math.ceil(laterBytes / bytesPerRun));
  const previous = pass.runs.find((other) => Date.parse(other.started_at) < startedMs);
  const gapMs = usualGapMs ?? (previous && startedMs - Date.parse(previous.started_at));
  const lastRunMs = Math.min(laterBytes, bytesPerRun) / bytesPerMs;
  return { doneAtMs: gapMs && Math.round(startedMs + runsLeft * gapMs + lastRunMs), runsLeft };
}
