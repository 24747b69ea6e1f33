import { pause } from '../../host/clock.js';
import type { Finding } from '../../model/finding.js';
import { HOUR_MS, SECOND_MS } from '../../model/units.js';
import { clamp } from '../../stats/summary.js';
import type { Context } from '../dependencies.js';
import type { Devices } from '../devices/devices.js';
import type { Watch } from '../watches/watched-folder.js';

const EVERY = { leastMs: 10 * SECOND_MS, mostMs: HOUR_MS };

/** Resolves the findings of drives that were replaced and files that are no longer tracked, which no reading ever would. */
export async function keepClosingAbandoned(
  watches: readonly Watch[],
  devices: Devices,
  context: Context,
): Promise<void> {
  const { paceMs, problems, recorder, signal } = context;
  const isOnDevice = ({ drive, file }: Finding): boolean =>
    devices
      .watches()
      .some((watch) => watch.monitor.drive.drive === drive && (file === undefined || watch.follows(file)));
  const isInFolder = (finding: Finding): boolean =>
    !(finding.kind === 'permanent' && finding.ranges) &&
    watches.some(({ entries }) =>
      entries.some(
        ({ fileSystem, tracked }) =>
          fileSystem.volume.drive.drive === finding.drive && (finding.file ?? tracked.file) === tracked.file,
      ),
    );
  const isWatched = (finding: Finding): boolean =>
    isInFolder(finding) || isOnDevice(finding) || [...devices.lost.values()].flat().includes(finding.drive ?? '');
  while (await pause(clamp(paceMs, EVERY.leastMs, EVERY.mostMs), signal)) {
    // A folder or file that is in trouble may be on the very drive that seems to be gone.
    const isAllKnown =
      devices.isUpToDate &&
      watches.every((watch) => watch.hasBeenRefreshed && !watch.whyBlind()) &&
      !problems.list().some((problem) => problem.startsWith('/'));
    if (isAllKnown) recorder.closeUnless(isWatched);
  }
}
