import { followUpGapMs } from '../../config/schedule.js';
import { pause } from '../../host/clock.js';
import { using } from '../../host/files.js';
import { isCacheStep } from '../../model/finding.js';
import { TIMED_OUT, withReadDeadline } from '../../probe/deadline.js';
import { extentsOf, openTarget } from '../../probe/target.js';
import { userFileBytes } from '../../probe/user-files.js';
import type { Context } from '../context.js';
import type { Watch } from '../watches/watched-folder.js';

/**
 * At most this many slow files are checked for moved data. When a refresh moves more, these are enough to notice it.
 */
const MOST_FILES = 16;

/**
 * Waits for `waitMs`, but ends early when a run of `refresh` has ended or the data of a slow file has moved, so that
 * the all-clear need not wait for the schedule. Moved data ends the wait no sooner than `earliestMs`, which is on the
 * clock of `performance.now()`. Returns false if the daemon stops.
 */
export async function pauseUnlessCured(
  waitMs: number,
  everyMs: number,
  earliestMs: number,
  watch: Watch,
  context: Context,
  hasRefreshEnded: () => boolean,
): Promise<boolean> {
  const [endMs, gapMs] = [performance.now() + waitMs, followUpGapMs(everyMs)];
  const seen = new Map<string, { first: string; last: string }>();
  let hasHung = false;
  while (!hasHung && endMs - performance.now() > 2 * gapMs) {
    if (hasRefreshEnded()) return !context.signal.aborted;
    for (const file of slowFilesOf(watch, context)) {
      const location = await locationOf(file, watch, context.signal);
      // Polling stops after a timeout. The next comparison reports the hung drive, and each poll would block another
      // thread.
      hasHung = location === TIMED_OUT;
      if (location === TIMED_OUT) break;
      if (location === undefined) continue;
      const { first = location, last = location } = seen.get(file) ?? {};
      // The file must have changed and then stayed the same for one poll, so that neither an unfinished move nor a file
      // that is always being written causes an early comparison.
      if (location !== first && location === last && performance.now() >= earliestMs) return !context.signal.aborted;
      seen.set(file, { first, last: location });
    }
    if (!(await pause(gapMs, context.signal))) return false;
  }
  return pause(Math.max(0, endMs - performance.now()), context.signal);
}

function slowFilesOf(watch: Watch, { recorder }: Context): string[] {
  return recorder.detectors
    .activeFindings()
    .flatMap((finding) => (finding.kind === 'permanent' && !isCacheStep(finding) ? (finding.file ?? []) : []))
    .filter((file) => watch.entries.some(({ tracked }) => tracked.file === file))
    .slice(0, MOST_FILES);
}

/** The file's write time and extents as one string, found without reading its data. Undefined if that fails. */
async function locationOf(
  file: string,
  watch: Watch,
  signal: AbortSignal,
): Promise<string | typeof TIMED_OUT | undefined> {
  const look = async (): Promise<string> => {
    const target = await openTarget(file, userFileBytes(watch.settings));
    return using(target.handle, async () => JSON.stringify([target.writtenAtMs, await extentsOf(target)]));
  };
  return withReadDeadline(0, [], signal, look).outcome.catch(() => undefined);
}
