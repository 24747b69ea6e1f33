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
import { testFile } from './file-test.js';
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

/** A drive with two file systems, each with a fallback source, in every mode. */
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
      const recoveredMs = testFile(rules, subject, series.drive);
      if (recoveredMs !== undefined) noteRecovery(state, series.mode, subject.reading.file ?? '', recoveredMs);
    }
    // Old files that slow together say nothing about the drive where the young data is read another way.
    if (alike.some(isReference) || !hasReferences(state)) testDriveIn(state, series, observations);
    gapMs = Math.max(gapMs, last.time - series.cadence.last.timeMs);
    noteRead(series.cadence, state.now);
  }
  endStoppedAlarms(state, readings, ledger);
  report(state, readings, gapMs, ledger);
}

/** A series that has not been read since another began to see the drive recover has no say in that. */
function testDriveIn(state: Lasting, { mode, drive }: Series, observations: readonly Observation[]): void {
  const { alarm, cusum } = drive;
  testDrive(RULES[mode], drive, observations, state.now.timeMs);
  if (!alarm || drive.alarm) return;
  for (const other of state.series.values()) if (other.cadence.last.timeMs < cusum.sinceMs) endDriveAlarm(other);
}

function endDriveAlarm({ drive }: Series): void {
  if (drive.alarm) Object.assign(drive, { alarm: undefined, cusum: newCusum() });
}

/** Comparisons see best, so their word ends the alarms of rounds too. So does that of any series that was read later. */
function noteRecovery(state: Lasting, mode: JudgedMode, path: string, sinceMs: number): void {
  for (const { files } of state.series.values()) {
    const file = files.get(path);
    if (file && (mode === 'paired' || file.cadence.last.timeMs < sinceMs)) endAlarm(file);
  }
  if (!viewsOf(state, path).some(({ file }) => file.alarm)) noteCure(state.ages, path, sinceMs);
}

/** A series that is no longer read has no vote, as when a file comes into use or `compare` is turned off. */
function endStoppedAlarms(state: Lasting, readings: readonly Reading[], ledger: Ledger): void {
  for (const series of state.series.values()) {
    if (hasStopped(series.cadence, state.now)) endDriveAlarm(series);
    for (const reading of readings) {
      const file = series.files.get(reading.file ?? '');
      if (!file?.alarm || !hasStopped(file.cadence, state.now)) continue;
      const views = viewsOf(state, reading.file ?? '');
      for (const view of views) handOver(file.alarm, view);
      endAlarm(file);
      // What is still read cannot show this slowdown, so it cannot show a recovery either.
      if (!views.some((view) => view.file.alarm))
        ledger.resolve(reading, 'permanent', reading.file, 'no-longer-watched');
    }
  }
}

/** Rounds that show the loss go on with the alarm, though they have not proven it by themselves. */
function handOver(alarm: Alarm, view: View): void {
  const sized = view.mode === 'paired' || view.file.alarm ? undefined : sizeInRounds(view, alarm.onsetMs, undefined);
  if (!sized) return;
  const against = alarm.onsetMs === undefined ? 'young' : alarm.against;
  const own = { signal: 0, against, sinceMs: sized.sinceMs, excesses: [sized.shift], recovery: newCusum() };
  view.file.alarm = { ...alarm, ...own, isRecovering: false, cacheStep: alarm.cacheStep && [] };
}

/** An alarm moves with its file to a new reader, source or readahead, since only there can it be seen to end. */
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
