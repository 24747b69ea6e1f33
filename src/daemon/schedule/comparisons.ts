import { followUpGapMs } from '../../config/schedule.js';
import { pause } from '../../host/clock.js';
import { DAY_MS } from '../../model/units.js';
import { isCompared } from '../../probe/kept-files.js';
import type { Context } from '../dependencies.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { WatchedFile } from '../watches/watched-file.js';
import type { Watch } from '../watches/watched-folder.js';
import { pauseUnlessCured } from './cures.js';
import { RETRY_MS, readExtraRounds } from './rounds.js';
import { inSlot } from './slots.js';

const MOST_FOLLOW_UPS = 6;
/** In one interval of the schedule, for slow files that keep being written to. */
const MOST_EARLY_COMPARISONS = 4;
/** The resting file is read in one comparison of this many, and at least this often. */
const RESTING = { comparisons: 48, longestMs: 2 * DAY_MS };

/** Compares a watch's files on schedule until the daemon stops. The watch has been refreshed for the first time. */
export async function runComparisons(watch: Watch, everyMs: number, context: Context): Promise<void> {
  const sized = new Set<string>();
  let earliestMs = 0;
  for (let startMs = performance.now(); ; startMs = performance.now()) {
    const endMs = startMs + everyMs;
    await Promise.all(
      watch.monitors().map(async (monitor) => {
        const due = (suspects: readonly string[]): WatchedFile[] =>
          watch.entriesOn(monitor).filter((entry) => isDue(entry, everyMs) || suspects.includes(entry.tracked.file));
        await compareUntilSure(
          (suspects) => watch.reads.compare(due(suspects), monitor),
          monitor,
          everyMs,
          endMs,
          context,
        );
        void sizeFindings(watch, monitor, sized, context);
      }),
    );
    const waitMs = Math.min(endMs - performance.now(), watch.entries.length > 0 ? everyMs : RETRY_MS);
    // Even when every read fails at once, the loop must not spin.
    const leastMs = 100 - (performance.now() - startMs);
    if (!(await pauseUnlessCured(Math.max(waitMs, leastMs), everyMs, earliestMs, watch, context))) return;
    if (performance.now() < endMs) earliestMs = performance.now() + everyMs / MOST_EARLY_COMPARISONS;
    await watch.refresh();
  }
}

/**
 * Compares again soon while a file is suspect or the baselines are being learned. No round comes between a suspect's
 * comparisons, since on some drives it would cure the file by reading it whole.
 */
export async function compareUntilSure(
  compare: (suspects: readonly string[]) => Promise<void>,
  monitor: DriveMonitor,
  everyMs: number,
  endMs: number,
  context: Context,
): Promise<void> {
  const { recorder, host, signal } = context;
  const [{ drive }, gapMs, sinceMs] = [monitor.drive, followUpGapMs(everyMs), Date.now()];
  const suspects = (fromMs: number): string[] =>
    recorder.detectors.suspects(host, drive, fromMs).flatMap(({ file, mode }) => (mode === 'paired' ? file : []));
  const isLearning = (): boolean => recorder.detectors.readingsUntilJudged(host, drive, 'paired') > 0;
  let [followUps, costMs] = [0, 0];

  const compareOnce = (): Promise<void> =>
    inSlot(async () => {
      const startMs = performance.now();
      await compare(suspects(sinceMs - 2 * everyMs));
      costMs = performance.now() - startMs;
    });
  const mayFollowUp = async (): Promise<boolean> => {
    if (++followUps > MOST_FOLLOW_UPS || performance.now() + 2 * gapMs + costMs > endMs) return false;
    if (!(await pause(gapMs, signal))) return false;
    if (isLearning()) return true;
    if (!monitor.budget.allows(costMs)) return false;
    monitor.budget.spend(costMs);
    return true;
  };
  do {
    await monitor.inSequence(async () => {
      do await compareOnce();
      while (suspects(sinceMs).length > 0 && (await mayFollowUp()));
    });
  } while (isLearning() && (await mayFollowUp()));
}

function isDue({ tracked, facts }: WatchedFile, everyMs: number): boolean {
  if (!isCompared(tracked)) return false;
  const restMs =
    tracked.role === 'resting'
      ? Math.min(RESTING.longestMs, RESTING.comparisons * everyMs)
      : tracked.daily
        ? DAY_MS
        : 0;
  return !facts.compared_at || Math.abs(Date.now() - Date.parse(facts.compared_at)) >= restMs - everyMs / 2;
}

/** Rounds say what a user's reads have lost, so a finding that only comparisons have shown gets some at once. */
async function sizeFindings(watch: Watch, monitor: DriveMonitor, sized: Set<string>, context: Context): Promise<void> {
  const unsized = context.recorder.detectors
    .activeFindings()
    .filter((finding) => finding.kind === 'permanent' && finding.modes.length === 0 && !sized.has(finding.id))
    .filter(({ file }) => watch.entriesOn(monitor).some(({ tracked }) => tracked.file === file));
  for (const { id } of unsized) sized.add(id);
  if (unsized.length > 0)
    await readExtraRounds(
      watch,
      monitor,
      unsized.flatMap(({ file }) => file ?? []),
      context,
    );
}
