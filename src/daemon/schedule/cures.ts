import { followUpGapMs } from '../../config/schedule.js';
import { pause } from '../../host/clock.js';
import { using } from '../../host/files.js';
import { isCacheStep } from '../../model/finding.js';
import { TIMED_OUT, withReadDeadline } from '../../probe/deadline.js';
import { extentsOf, openTarget } from '../../probe/target.js';
import { userFileBytes } from '../../probe/user-files.js';
import type { Context } from '../context.js';
import type { Watch } from '../watches/watched-folder.js';

/** So many slow files are looked at. A refresh of more is noticed by these. */
const MOST_FILES = 16;

/**
 * Waits for `waitMs`, but no longer than until the data of a slow file has moved, or a run of refresh has ended, so
 * that the all-clear need not wait for the schedule. It ends no sooner than `earliestMs` for that. Returns false if the daemon stops.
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
      const place = await placeOf(file, watch, context.signal);
      // The comparison tells of a drive that hangs, and each further look would tie up another thread.
      hasHung = place === TIMED_OUT;
      if (place === TIMED_OUT) break;
      if (place === undefined) continue;
      const { first = place, last = place } = seen.get(file) ?? {};
      // A move that is still under way, or a file that is always being written to, is not compared early.
      if (place !== first && place === last && performance.now() >= earliestMs) return !context.signal.aborted;
      seen.set(file, { first, last: place });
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

/** Where and when its data was written, without reading any. Undefined if that cannot be told now. */
async function placeOf(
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
