import type { Finding } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { BASELINE_VALUES, baselineAt, newBaseline } from '../../stats/baseline.js';
import { newCusum } from '../../stats/cusum.js';
import { newTrend } from '../../stats/trend.js';
import { medianShift } from './drive-test.js';
import { medianOfKnown } from './samples.js';
import { endAlarm, type FileHistory, type Lasting, type Series } from './state.js';

/** Takes the present speed of a finding's file, ranges or drive as the baseline. */
export function acceptSlowdown(state: Lasting, { kind, file: path, loss }: Finding): void {
  const all = [...state.series.values()];
  const files = all.flatMap(({ files }) =>
    [...files].flatMap(([name, file]) => ((path ? name === path : isRangeName(name) && file.alarm) ? file : [])),
  );
  // When only one file is watched, its finding comes from the drive-level test, so that baseline must move too.
  if (kind === 'drive-wide' || all.every(({ files }) => files.size === 1))
    for (const series of all) acceptLevel(series);
  if (kind === 'permanent' && files.some(({ alarm }) => alarm))
    for (const file of files) acceptFile(file, -Math.log(1 - loss));
}

/** Moves a series' drive baseline to the current level. A series with no alarm learns its baseline from scratch. */
function acceptLevel({ drive, files }: Series): void {
  const shift = medianShift(drive, BASELINE_VALUES.least);
  const level = drive.alarm ? baselineAt(drive.level.value + shift) : newBaseline();
  Object.assign(drive, {
    level,
    youngLevel: newBaseline(),
    load: newBaseline(),
    cusum: newCusum(),
    alarm: undefined,
    shifts: [],
  });
  for (const file of files.values()) if (!file.alarm) forgetUsualSpeed(file);
}

/**
 * Records a file's slowdown as accepted. In a mode that has no alarm yet, at least the finding's `shift` is accepted;
 * `noteExcess` later shrinks that to what is measured.
 */
function acceptFile(file: FileHistory, shift: number): void {
  const least = file.alarm ? 0 : shift;
  for (const signal of file.signals) {
    signal.accepted += Math.max(least, medianOfKnown(signal.excesses) ?? 0);
    signal.excesses = [];
  }
  endAlarm(file);
  Object.assign(file, { hasMatchedYoung: true, trends: { peers: newTrend(), young: newTrend() } });
  forgetUsualSpeed(file);
}

function forgetUsualSpeed(file: FileHistory): void {
  Object.assign(file, { usual: newBaseline(), lately: undefined });
}
