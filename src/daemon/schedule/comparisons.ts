import { followUpGapMs } from '../../config/schedule.js';
import { pause } from '../../host/clock.js';
import { MINUTE_MS } from '../../model/units.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { Watched } from '../watched.js';
import { inSlot } from './slots.js';

const MOST_FOLLOW_UPS = 6;
/** A folder or device with nothing to read is tried again this soon, however slow the schedule. */
export const RETRY_MS = MINUTE_MS;
/** The least time for one pass of a scheduling loop, so that it does not spin when every read fails at once. */
export const LEAST_LOOP_MS = 100;

/** Compares a folder's files or a device's ranges on schedule, and surveys its data, until `context.signal` aborts. */
export async function runComparisons(watched: Watched, everyMs: number, context: Context): Promise<void> {
  for (let isDue = !context.signal.aborted; isDue; ) {
    const startMs = performance.now();
    const endMs = startMs + everyMs;
    // The survey starts after the first comparison, which chooses a device's references, and runs alongside follow-ups.
    let surveying: Promise<void> | undefined;
    const onCompared = (): void => {
      surveying ??= watched.surveyor
        .run(everyMs, endMs)
        .catch((error: unknown) => context.incidents.internalError(error));
    };
    await Promise.all(
      watched.monitors().map((monitor) => compareUntilSure(watched, monitor, { everyMs, endMs, onCompared }, context)),
    );
    await surveying;
    const waitMs = Math.min(endMs - performance.now(), watched.hasNothingToRead() ? RETRY_MS : everyMs);
    isDue = await watched.untilDue(Math.max(waitMs, LEAST_LOOP_MS - (performance.now() - startMs)));
  }
}

/**
 * Takes one comparison, and follow-ups while a file is suspect or the baselines are being learned. No round may run
 * between the comparisons of a suspect file, because on some drives reading the whole file would cure it.
 */
async function compareUntilSure(
  watched: Watched,
  monitor: DriveMonitor,
  { everyMs, endMs, onCompared }: { everyMs: number; endMs: number; onCompared(): void },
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
      await watched.compare(monitor, suspects(sinceMs - 2 * everyMs));
      costMs = performance.now() - startMs;
      onCompared();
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
