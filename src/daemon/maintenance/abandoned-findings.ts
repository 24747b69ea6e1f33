import { pause } from '../../host/clock.js';
import type { Finding } from '../../model/finding.js';
import { HOUR_MS, SECOND_MS } from '../../model/units.js';
import { clamp } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { WatchSet } from '../watch-set.js';

const EVERY = { leastMs: 10 * SECOND_MS, mostMs: HOUR_MS };

/** Periodically resolves the findings of replaced drives and untracked files, since no reading can resolve those. */
export async function keepClosingAbandoned(watches: WatchSet, context: Context): Promise<void> {
  const { devices, all: allWatched } = watches;
  const { paceMs, problems, recorder, signal } = context;
  const isWatched = (finding: Finding): boolean =>
    allWatched().some((watched) => watched.follows(finding)) ||
    [...devices.lost.values()].flat().includes(finding.drive ?? '');
  while (await pause(clamp(paceMs, EVERY.leastMs, EVERY.mostMs), signal)) {
    // Nothing is resolved while a watched path has a problem, since that path may be on the drive that seems to be
    // gone.
    const isAllKnown =
      devices.isUpToDate &&
      watches.folders.every((watch) => watch.hasBeenListed && !watch.whyBlind()) &&
      !problems.hasAny('path');
    if (isAllKnown) recorder.closeUnless(isWatched);
  }
}
