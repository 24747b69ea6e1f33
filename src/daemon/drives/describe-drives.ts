import type { DriveRecord } from '../../model/drive.js';
import type { SurveyState } from '../../model/survey.js';
import { dataOfDrive } from '../../model/survey.js';
import { SECOND_MS } from '../../model/units.js';
import type { SurveyStatus } from '../survey/surveyor.js';
import type { WatchSet } from '../watch-set.js';
import type { Watched } from '../watched.js';

/** Describes each drive for `status`, including the limits on what its folders and devices can measure. */
export function describeDrives({ fileSystems, folders, devices, all }: WatchSet): DriveRecord[] {
  const allWatched = all();
  return fileSystems.describeDrives().flatMap(({ isPresent, ...record }) => {
    const { drive } = record;
    const own = folders.filter((folder) => folder.lastDrive() === drive);
    const watches = devices.watches().filter(({ monitor }) => monitor.drive.drive === drive);
    // Folders on the same array share one watch of each member, so the watches are matched by disk and not by owner.
    const members = own.flatMap((folder) => folder.disksToWatch().map(({ device }) => device));
    const beneath = devices
      .watches()
      .filter((watch) => members.includes(watch.area.disk.device) && !watches.includes(watch));
    const described = watches.map((watch) => watch.describe());
    const hasRanges = watches.some(({ failure }, at) => !failure && described[at]?.ranges?.followed !== 0);
    const watched = hasRanges || folders.some((folder) => folder.mayReach(drive));
    const isAwaited = own.length > 0 || devices.named.some(({ drives }) => drives.includes(drive));
    // A drive that has been removed stays listed while the settings still expect it. A pool with no files to read is
    // left out, and its member drives are listed instead.
    if (!watched && (isPresent ? beneath.length > 0 : !isAwaited)) return [];
    const owners = folders.filter(({ settings }) =>
      devices.watches(settings.dir).some((watch) => watches.includes(watch)),
    );
    const survey = surveyOn(drive, allWatched);
    const limits = [
      ...survey.limits,
      ...[...new Set([...own, ...owners])].flatMap((folder) => [
        ...folder.limits(),
        ...devices.leftOut(folder.settings.dir),
      ]),
      ...beneath.flatMap(({ area, failure }) => (failure ? `${area.path} beneath it cannot be read: ${failure}` : [])),
      ...watches.flatMap(({ area, failure }) => (failure ? `${area.path} cannot be read: ${failure}` : [])),
      ...described.flatMap((one) => one.limits),
      ...record.limits,
    ];
    const memberDrives = beneath.length > 0 ? beneath.map(({ monitor }) => monitor.drive.drive) : undefined;
    return {
      ...record,
      data: survey.data ?? null,
      survey: survey.state,
      learning_s: Math.max(record.learning_s, Math.ceil(survey.learningMs / SECOND_MS)),
      watched,
      members: memberDrives,
      ranges: described[0]?.ranges,
      limits: [...new Set(limits)],
    };
  });
}

/** The survey states, ordered from the one that leaves the drive's verdict most in doubt to the one that does least. */
const SURVEY_STATES: SurveyState[] = ['not-measurable', 'learning', 'measured', 'no-data', 'off'];

/** Combines the statuses of all the surveys on one drive. */
function surveyOn(drive: string, allWatched: readonly Watched[]): SurveyStatus {
  const surveyors = allWatched
    .map(({ surveyor }) => surveyor)
    .filter(({ source }) => source.monitor()?.drive.drive === drive);
  const all = surveyors.map((surveyor) => ({ ...surveyor.status(), source: surveyor.source.name }));
  return {
    state: SURVEY_STATES.find((state) => all.some((one) => one.state === state)) ?? 'off',
    data: dataOfDrive(all) ?? undefined,
    limits:
      all.length > 0
        ? all.flatMap(({ limits }) => limits)
        : ['no watched folder is on it, so the verdict rests on the files in track'],
    learningMs: Math.max(0, ...all.map(({ learningMs }) => learningMs)),
  };
}
