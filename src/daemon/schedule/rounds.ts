import { msUntilNextRound } from '../../config/schedule.js';
import { pause } from '../../host/clock.js';
import { ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { DAY_MS, MINUTE_MS, plural } from '../../model/units.js';
import { shuffled } from '../../stats/random.js';
import { median, sum } from '../../stats/summary.js';
import type { Context } from '../dependencies.js';
import type { Watch, WatchedFile } from '../watches/watched-folder.js';

type Read = [entry: WatchedFile, mode: RoundMode];

/** A round waits for a drive that is busier than this, but for no more than a quarter of the time to the next. */
const BUSY = { share: 0.5, paceShare: 0.25, maxWaitMs: 15 * MINUTE_MS, pollMs: MINUTE_MS };
/** Follow-ups are spaced so that one hiccup cannot colour them all. */
const FOLLOW_UP = { most: 6, paceShare: 1 / 12, maxGapMs: 5 * MINUTE_MS };
/** A folder with nothing to read is tried again this soon, however slow the schedule. */
const RETRY_MS = MINUTE_MS;

/** Reads a watch's files on schedule until the daemon stops. The watch has been refreshed for the first round. */
export async function runRounds(watch: Watch, context: Context): Promise<void> {
  const { settings, paceMs, signal } = context;
  let startMs = performance.now();
  while (!signal.aborted) {
    const startedAtMs = Date.now();
    const untilNextMs = (): number =>
      msUntilNextRound(settings.schedule.rounds, performance.now() - startMs, new Date());
    await readRound(watch, context);
    await followUp(watch, startedAtMs, untilNextMs, context);
    const waitMs = watch.entries.length > 0 ? untilNextMs() : Math.min(RETRY_MS, untilNextMs());
    // Even when every read fails at once, the loop must not spin.
    if (!(await pause(Math.max(waitMs, 100 - (performance.now() - startMs)), signal))) return;
    startMs = performance.now();
    await waitWhileBusy(watch, Math.min(BUSY.maxWaitMs, BUSY.paceShare * paceMs), signal);
    await watch.refresh();
  }
}

function isDue({ tracked, facts }: WatchedFile, paceMs: number): boolean {
  if (tracked.role === 'pulse') return false;
  if (!tracked.daily || !facts.read_at) return true;
  return Math.abs(Date.now() - Date.parse(facts.read_at)) >= DAY_MS - paceMs / 2;
}

async function readRound(watch: Watch, { paceMs, signal, log }: Context): Promise<void> {
  const due = watch.entries.filter((entry) => isDue(entry, paceMs));
  const rates: Record<RoundMode, number[]> = { buffered: [], direct: [] };
  for (const [entry, mode] of shuffled(
    due.flatMap((entry) => ROUND_MODES.map((mode): Read => [entry, mode])),
    Math.random,
  )) {
    const rate = (await watch.read(entry, mode))?.reading.throughput_mb_per_s;
    if (signal.aborted) return;
    if (rate !== undefined) rates[mode].push(rate);
  }
  const medians = ROUND_MODES.flatMap((mode) =>
    rates[mode].length ? `${mode} ${Math.round(median(rates[mode]))} MB/s` : [],
  );
  if (medians.length > 0) log.info(`${watch.settings.dir}: read ${plural(due.length, 'file')}, ${medians.join(', ')}`);
}

async function waitWhileBusy(watch: Watch, maxWaitMs: number, signal: AbortSignal): Promise<void> {
  const isBusy = (): boolean =>
    watch.entries.some(({ fileSystem }) => fileSystem.monitor.workload.busyShare > BUSY.share);
  for (let leftMs = maxWaitMs; leftMs > 0 && isBusy(); leftMs -= BUSY.pollMs) {
    if (!(await pause(Math.min(leftMs, BUSY.pollMs), signal))) return;
  }
}

/** Reads the suspects and their peers again, for as long as there are any and the budget lasts. */
async function followUp(watch: Watch, sinceMs: number, untilNextMs: () => number, context: Context): Promise<void> {
  const { paceMs, signal, log } = context;
  const gapMs = Math.min(FOLLOW_UP.maxGapMs, FOLLOW_UP.paceShare * paceMs);
  for (let count = 0; count < FOLLOW_UP.most; count++) {
    const reads = followUpReads(watch, sinceMs, context);
    const costOf = ([entry, mode]: Read): number => entry.busyMs.get(mode) ?? 0;
    const costMs = sum(reads.map(costOf));
    if (!reads[0] || untilNextMs() < 2 * gapMs + costMs || !(await pause(gapMs, signal))) return;
    const { budget } = reads[0][0].fileSystem.monitor;
    if (!budget.allows(costMs)) continue;
    log.info(`${watch.settings.dir}: a file looks slow, so it and its peers are read again`);
    for (const read of shuffled(reads, Math.random)) {
      await watch.read(...read);
      budget.spend(costOf(read));
    }
  }
}

/** The first drive that has suspects: those, and the files of its every round, in the suspects' modes. */
function followUpReads({ entries }: Watch, sinceMs: number, { recorder, host }: Context): Read[] {
  for (const monitor of new Set(entries.map(({ fileSystem }) => fileSystem.monitor))) {
    const own = entries.filter(({ fileSystem, tracked }) => fileSystem.monitor === monitor && tracked.role !== 'pulse');
    const suspects = recorder.detectors
      .suspects(host, monitor.drive.drive, sinceMs)
      .filter(({ file }) => own.some(({ tracked }) => tracked.file === file));
    const reads = ROUND_MODES.flatMap((mode) => {
      const files = suspects.filter((suspect) => suspect.mode === mode).map(({ file }) => file);
      const wanted =
        files.length > 0 ? own.filter(({ tracked }) => !tracked.daily || files.includes(tracked.file)) : [];
      return wanted.map((entry): Read => [entry, mode]);
    });
    if (reads.length > 0) return reads;
  }
  return [];
}
