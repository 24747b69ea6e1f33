import { pause } from '../../host/clock.js';
import type { Finding } from '../../model/finding.js';
import { HOUR_MS, SECOND_MS } from '../../model/units.js';
import { clamp } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { WatchSet } from '../watch-set.js';

const EVERY = { leastMs: 10 * SECOND_MS, mostMs: HOUR_MS };

/** Resolves the findings of drives that were replaced and files that are no longer tracked, which no reading ever would. */
export async function keepClosingAbandoned(watches: WatchSet, context: Context): Promise<void> {
  const { devices, all: allWatched } = watches;
  const { paceMs, problems, recorder, signal } = context;
  const isWatched = (finding: Finding): boolean =>
    allWatched().some((watched) => watched.follows(finding)) ||
    [...devices.lost.values()].flat().includes(finding.drive ?? '');
  while (await pause(clamp(paceMs, EVERY.leastMs, EVERY.mostMs), signal)) {
    // A folder or file that is in trouble may be on the very drive that seems to be gone.
    const isAllKnown =
      devices.isUpToDate &&
      watches.folders.every((watch) => watch.hasBeenListed && !watch.whyBlind()) &&
      !problems.hasAny('path');
    if (isAllKnown) recorder.closeUnless(isWatched);
  }
}
