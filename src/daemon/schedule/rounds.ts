import { followUpGapMs, msUntilNextRound } from '../../config/schedule.js';
import { pause } from '../../host/clock.js';
import { ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { DAY_MS, MINUTE_MS, plural } from '../../model/units.js';
import { roundModesOf } from '../../probe/test-files.js';
import { BASELINE_VALUES } from '../../stats/baseline.js';
import { shuffled } from '../../stats/random.js';
import { median, sum } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { WatchedFile } from '../watches/watched-file.js';
import type { Watch } from '../watches/watched-folder.js';
import { LEAST_LOOP_MS, RETRY_MS } from './comparisons.js';

type Read = [entry: WatchedFile, mode: RoundMode];

/** A round waits for a drive that is busier than this, but for no more than a quarter of the time to the next. */
const BUSY = { share: 0.5, paceShare: 0.25, maxWaitMs: 15 * MINUTE_MS, pollMs: MINUTE_MS };
/** Follow-up rounds are spaced out, so that one brief disturbance cannot affect them all. */
const FOLLOW_UP = { most: 6, paceShare: 1 / 12, maxGapMs: 5 * MINUTE_MS };

/** Reads a watch's files on schedule until the daemon stops. The watch's files have been listed for the first round. */
export async function runRounds(watch: Watch, context: Context): Promise<void> {
  const { settings, roundMs, signal } = context;
  let startMs = performance.now();
  while (!signal.aborted) {
    const startedAtMs = Date.now();
    const untilNextMs = (): number =>
      msUntilNextRound(settings.schedule.rounds, performance.now() - startMs, new Date());
    const monitors = watch.monitors();
    await Promise.all(
      monitors.map(async (monitor) => {
        const due = watch.entriesOn(monitor).filter((entry) => isDue(entry, roundMs));
        await readRound(watch, monitor, readsOf(due, ROUND_MODES), context);
        await followUp(watch, monitor, startedAtMs, untilNextMs, context);
      }),
    );
    const waitMs = monitors.length > 0 ? untilNextMs() : Math.min(RETRY_MS, untilNextMs());
    if (!(await pause(Math.max(waitMs, LEAST_LOOP_MS - (performance.now() - startMs)), signal))) return;
    startMs = performance.now();
    await waitWhileBusy(watch, Math.min(BUSY.maxWaitMs, BUSY.paceShare * roundMs), signal);
    await watch.listFiles();
  }
}

/** Reads enough extra rounds of `files` to measure their loss: one at once, and the rest as the I/O budget allows. */
export async function readExtraRounds(
  watch: Watch,
  monitor: DriveMonitor,
  files: readonly string[],
  context: Context,
): Promise<void> {
  const { paceMs, roundMs, settings, signal } = context;
  const reads = readsOf(withPeers(watch, monitor, files), ROUND_MODES);
  if (roundMs <= BASELINE_VALUES.least * paceMs || !reads.some(([{ tracked }]) => files.includes(tracked.file))) return;
  await readRound(watch, monitor, reads, context);
  for (let count = 1; count < BASELINE_VALUES.least && settings.schedule.io_budget > 0; count++) {
    if (!(await pause(Math.max(followUpGapMs(paceMs), monitor.budget.msUntil(costMsOf(reads))), signal))) return;
    await readRound(watch, monitor, reads, context);
    monitor.budget.spend(costMsOf(reads));
  }
}

function isDue({ tracked, facts }: WatchedFile, roundMs: number): boolean {
  if (!tracked.daily || !facts.read_at) return true;
  return Math.abs(Date.now() - Date.parse(facts.read_at)) >= DAY_MS - roundMs / 2;
}

function readsOf(entries: readonly WatchedFile[], modes: readonly RoundMode[]): Read[] {
  return entries.flatMap((entry) =>
    roundModesOf(entry.tracked).flatMap((mode): Read[] => (modes.includes(mode) ? [[entry, mode]] : [])),
  );
}

/** The entries for `files`, together with those on the same drive that are read in every round. */
function withPeers(watch: Watch, monitor: DriveMonitor, files: readonly string[]): WatchedFile[] {
  return watch.entriesOn(monitor).filter(({ tracked }) => !tracked.daily || files.includes(tracked.file));
}

function costMsOf(reads: readonly Read[]): number {
  return sum(reads.map(([entry, mode]) => entry.busyMs.get(mode) ?? 0));
}

function readRound(watch: Watch, monitor: DriveMonitor, reads: readonly Read[], context: Context): Promise<void> {
  const { recorder, host, signal, log } = context;
  return monitor.inSequence(async () => {
    const round = `r${Date.now()}`;
    const rates: Record<RoundMode, number[]> = { buffered: [], direct: [] };
    for (const [entry, mode] of shuffled(reads, Math.random)) {
      const rate = (await watch.reads.read(entry, mode, undefined, round))?.reading.throughput_mb_per_s;
      if (signal.aborted) return;
      if (rate !== undefined) rates[mode].push(rate);
    }
    recorder.conclude({ host, drive: monitor.drive.drive });
    const medians = ROUND_MODES.flatMap((mode) =>
      rates[mode].length ? `${mode} ${Math.round(median(rates[mode]))} MB/s` : [],
    );
    const files = plural(new Set(reads.map(([entry]) => entry)).size, 'file');
    if (medians.length > 0) log.info(`${watch.settings.dir}: read ${files}, ${medians.join(', ')}`);
  });
}

async function waitWhileBusy(watch: Watch, maxWaitMs: number, signal: AbortSignal): Promise<void> {
  const isBusy = (): boolean => watch.monitors().some(({ workload }) => workload.busyShare > BUSY.share);
  for (let leftMs = maxWaitMs; leftMs > 0 && isBusy(); leftMs -= BUSY.pollMs) {
    if (!(await pause(Math.min(leftMs, BUSY.pollMs), signal))) return;
  }
}

/**
 * Reads the suspect files and their peers again, in the modes in which they looked slow, while any file is still
 * suspect. A follow-up is skipped if the I/O budget does not cover it.
 */
async function followUp(
  watch: Watch,
  monitor: DriveMonitor,
  sinceMs: number,
  untilNextMs: () => number,
  context: Context,
): Promise<void> {
  const { roundMs, recorder, host, signal, log } = context;
  const gapMs = Math.min(FOLLOW_UP.maxGapMs, FOLLOW_UP.paceShare * roundMs);
  for (let count = 0; count < FOLLOW_UP.most; count++) {
    const suspects = recorder.detectors
      .suspects(host, monitor.drive.drive, sinceMs)
      .filter(({ file }) => watch.entries.some(({ tracked }) => tracked.file === file));
    const modes = ROUND_MODES.filter((mode) => suspects.some((suspect) => suspect.mode === mode));
    const reads = readsOf(
      withPeers(
        watch,
        monitor,
        suspects.map(({ file }) => file),
      ),
      modes,
    );
    if (reads.length === 0 || untilNextMs() < 2 * gapMs + costMsOf(reads) || !(await pause(gapMs, signal))) return;
    if (!monitor.budget.allows(costMsOf(reads))) continue;
    log.info(`${watch.settings.dir}: a file looks slow, so it and its peers are read again`);
    await readRound(watch, monitor, reads, context);
    monitor.budget.spend(costMsOf(reads));
  }
}
