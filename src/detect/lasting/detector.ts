import { isReference, type Reading, setupOf } from '../../model/reading.js';
import { groupBy } from '../../stats/curves.js';
import { newCusum } from '../../stats/cusum.js';
import { hasStopped, noteRead } from '../cadence.js';
import type { Ledger } from '../ledger.js';
import { noteCure } from './ages.js';
import { noteSurroundings } from './changes.js';
import { contrast } from './contrasts.js';
import { sizeInRounds } from './describe-file.js';
import { testDrive } from './drive-test.js';
import { judgeFile } from './file-test.js';
import { RULES } from './modes.js';
import { observationsOf, viewsOf } from './observations.js';
import { report } from './report.js';
import {
  type Alarm,
  endAlarm,
  type JudgedMode,
  type Lasting,
  newSeries,
  type Observation,
  type Series,
  type View,
} from './state.js';

/** Enough series for a drive with two file systems, each with a fallback source of timings, in every mode. */
const MAX_SERIES = 12;

/** Judges the usable readings of one comparison or round. */
export function observeTogether(state: Lasting, readings: readonly Reading[], ledger: Ledger): void {
  const last = readings.at(-1);
  if (!last) return;
  noteSurroundings(state.surroundings, last);
  state.now = { timeMs: last.time, count: state.now.count + 1 };
  let gapMs = 0;
  for (const [setup, alike] of groupBy(readings, setupOf)) {
    const series = takeUp(state, setup, alike);
    const rules = RULES[series.mode];
    const observations = observationsOf(state, series, alike, ledger);
    for (const subject of contrast(observations, rules.freshDataAsPeers)) {
      const recoveredMs = judgeFile(rules, subject, series.drive);
      if (recoveredMs !== undefined) noteRecovery(state, series.mode, subject.reading.file ?? '', recoveredMs);
    }
    // If the references are in another series, skip the drive test: old files slowing together do not implicate it.
    if (alike.some(isReference) || !hasReferences(state)) testDriveIn(state, series, observations);
    gapMs = Math.max(gapMs, last.time - series.cadence.last.timeMs);
    noteRead(series.cadence, state.now);
  }
  endStoppedAlarms(state, readings, ledger);
  report(state, readings, gapMs, ledger);
}

/**
 * Runs the drive-level test for one series. If that proves a recovery, it also ends the drive alarms of the series that
 * have not been read since the recovery began.
 */
function testDriveIn(state: Lasting, { mode, drive }: Series, observations: readonly Observation[]): void {
  const { alarm, cusum } = drive;
  testDrive(RULES[mode], drive, observations, state.now.timeMs);
  if (!alarm || drive.alarm) return;
  for (const other of state.series.values()) if (other.cadence.last.timeMs < cusum.sinceMs) endDriveAlarm(other);
}

function endDriveAlarm({ drive }: Series): void {
  if (drive.alarm) Object.assign(drive, { alarm: undefined, cusum: newCusum() });
}

/**
 * Ends a recovered file's alarms in other series. A recovery in comparisons, the most sensitive mode, ends them all. A
 * recovery in rounds ends those of the series that have not read the file since it began.
 */
function noteRecovery(state: Lasting, mode: JudgedMode, path: string, sinceMs: number): void {
  for (const { files } of state.series.values()) {
    const file = files.get(path);
    if (file && (mode === 'paired' || file.cadence.last.timeMs < sinceMs)) endAlarm(file);
  }
  if (!viewsOf(state, path).some(({ file }) => file.alarm)) noteCure(state.ages, path, sinceMs);
}

/** Ends the alarms of series that are no longer read, as when a file comes into use or `compare` is turned off. */
function endStoppedAlarms(state: Lasting, readings: readonly Reading[], ledger: Ledger): void {
  for (const series of state.series.values()) {
    if (hasStopped(series.cadence, state.now)) endDriveAlarm(series);
    for (const reading of readings) {
      const file = series.files.get(reading.file ?? '');
      if (!file?.alarm || !hasStopped(file.cadence, state.now)) continue;
      const views = viewsOf(state, reading.file ?? '');
      for (const view of views) handOver(file.alarm, view);
      endAlarm(file);
      // The remaining series do not show this slowdown, so they could not show a recovery either.
      if (!views.some((view) => view.file.alarm))
        ledger.resolve(reading, 'permanent', reading.file, 'no-longer-watched');
    }
  }
}

/** Passes a stopped series' alarm to rounds that show the loss, even though they have not proven it themselves. */
function handOver(alarm: Alarm, view: View): void {
  const sized = view.mode === 'paired' || view.file.alarm ? undefined : sizeInRounds(view, alarm.onsetMs, undefined);
  if (!sized) return;
  const against = alarm.onsetMs === undefined ? 'young' : alarm.against;
  const own = { signal: 0, against, sinceMs: sized.sinceMs, excesses: [sized.shift], recovery: newCusum() };
  view.file.alarm = { ...alarm, ...own, isRecovering: false, cacheStep: alarm.cacheStep && [] };
}

/**
 * Returns the series for this set-up, creating it if needed. Alarms move to it from the series of an earlier reader,
 * source or readahead, since a recovery can be seen only in the series that is still read.
 */
function takeUp({ series: all, now }: Lasting, setup: string, readings: readonly Reading[]): Series {
  const series = all.get(setup) ?? newSeries(readings[0]?.mode as JudgedMode, now);
  all.delete(setup);
  for (const other of all.values()) {
    if (other.mode !== series.mode) continue;
    const shared = readings.filter(({ file = '' }) => other.files.has(file));
    for (const { file: path = '' } of shared) {
      const file = other.files.get(path);
      if (file?.alarm && other.files.delete(path)) series.files.set(path, file);
    }
    if (!other.drive.alarm || shared.length <= other.files.size / 2) continue;
    series.drive = { ...structuredClone(other.drive), isLevelBorrowed: true };
    endDriveAlarm(other);
  }
  const [stalest] = all.keys();
  if (stalest !== undefined && all.size >= MAX_SERIES) all.delete(stalest);
  all.set(setup, series);
  return series;
}

function hasReferences({ series, now }: Lasting): boolean {
  return [...series.values()].some(({ files }) =>
    [...files.values()].some((file) => file.isReference && !hasStopped(file.cadence, now)),
  );
}

export function forgetFile(state: Lasting, path: string): void {
  state.ages.delete(path);
  for (const { files } of state.series.values()) files.delete(path);
}
