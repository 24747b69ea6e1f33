import type { Change } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { isReference, type Reading, setupOf } from '../../model/reading.js';
import { BASELINE_VALUES } from '../../stats/baseline.js';
import { groupBy } from '../../stats/curves.js';
import { newCusum } from '../../stats/cusum.js';
import type { Ledger, Moment } from '../ledger.js';
import { changesAt, newSurroundings, noteSurroundings, type Surroundings } from './changes.js';
import { contrast } from './contrasts.js';
import { describeDrive, describeFile, describeLoneFile, driveLoss, type View } from './describe.js';
import { testDrive } from './drive-test.js';
import { testFile } from './file-test.js';
import { observationsOf, startAfresh } from './generations.js';
import { reportRanges } from './ranges.js';
import type { JudgedMode } from './signals.js';
import { isSlow, isStillSlow, newSeries, type Series } from './state.js';

/** One drive's state for the two lasting slowdowns, permanent and drive-wide. docs/detection.md has the method. */
export interface Lasting {
  /** By set-up, the one that was read last coming last. */
  series: Map<string, Series>;
  surroundings: Surroundings;
  changes?: Change[];
}

/** A drive with two file systems, each with a fallback source, in every mode. */
const MAX_SERIES = 12;

export function newLasting(): Lasting {
  return { series: new Map(), surroundings: newSurroundings() };
}

/** Judges the usable readings of one comparison or round. */
export function observeTogether(state: Lasting, readings: readonly Reading[], ledger: Ledger): void {
  const now = readings.at(-1);
  if (!now) return;
  noteSurroundings(state.surroundings, now);
  let gapMs = 0;
  for (const [setup, alike] of groupBy(readings, setupOf)) {
    const series = takeUp(state, setup, alike);
    const observations = observationsOf(series, alike, ledger);
    const wereSlow = observations.filter(({ file }) => isSlow(file));
    for (const subject of contrast(observations)) testFile(series.mode, subject);
    // Old files that slow together say nothing about the drive where the young data is read another way.
    if (alike.some(isReference) || !hasReferences(state)) testDrive(series, observations, now.time);
    for (const { file, reading } of wereSlow) {
      if (isSlow(file) || file.isReference) continue;
      const views = viewsOf(state, reading.file ?? '');
      if (!file.mayBeRewritten) for (const view of views) view.file.recoveredMs = reading.time;
      // Its data is new, then, unless the comparisons, which see better, say otherwise.
      else if (!views.some((view) => view.mode === 'paired' && isSlow(view.file)))
        for (const view of views) startAfresh(view.file, reading);
    }
    if (isRangeName(alike[0]?.file)) reportRanges(series, now, ledger);
    gapMs = Math.max(gapMs, now.time - (series.lastMs || now.time));
    series.lastMs = now.time;
  }
  const paths = new Set(
    readings.flatMap((reading) => (isReference(reading) || isRangeName(reading.file) ? [] : (reading.file ?? []))),
  );
  const isAlone =
    !isRangeName(now.file) &&
    [...state.series.values()].every(({ files }) => files.size === 1 && files.has(now.file ?? ''));
  if (!isAlone) for (const path of paths) reportFile(state, path, now, ledger);
  reportDrive(state, isAlone ? now.file : undefined, now, gapMs, ledger);
}

/** An alarm moves with its file to a new reader, source or readahead, since only there can it be seen to end. */
function takeUp({ series: all }: Lasting, setup: string, readings: readonly Reading[]): Series {
  const series = all.get(setup) ?? newSeries(readings[0]?.mode as JudgedMode);
  all.delete(setup);
  for (const other of all.values()) {
    if (other.mode !== series.mode) continue;
    const shared = readings.filter(({ file = '' }) => other.files.has(file));
    for (const { file: path = '' } of shared) {
      const file = other.files.get(path);
      if (file && isSlow(file) && other.files.delete(path)) series.files.set(path, file);
    }
    if (!other.drive.cusum.isRaised || shared.length <= other.files.size / 2) continue;
    series.drive = { ...structuredClone(other.drive), isLevelBorrowed: true };
    other.drive.cusum = newCusum();
  }
  const [stalest] = all.keys();
  if (stalest !== undefined && all.size >= MAX_SERIES) all.delete(stalest);
  all.set(setup, series);
  return series;
}

function hasReferences({ series }: Lasting): boolean {
  return [...series.values()].some(({ files }) => [...files.values()].some((file) => file.isReference));
}

/** The file in the latest series of each mode that has it. */
function viewsOf({ series }: Lasting, path: string): View[] {
  const views = new Map<JudgedMode, View>();
  for (const { mode, files } of series.values()) {
    const file = files.get(path);
    if (file) views.set(mode, { mode, file });
  }
  return [...views.values()];
}

function reportFile(state: Lasting, path: string, now: Moment, ledger: Ledger): void {
  const views = viewsOf(state, path);
  const slow = views.filter(({ file }) => isSlow(file));
  if (slow.length === 0) ledger.clear(now, 'permanent', path);
  // While a recovery is being proven, the finding keeps the size of its loss.
  else if (slow.every(({ file }) => isStillSlow(file))) {
    const { onsetMs, verdict } = describeFile(path, views);
    ledger.report(now, onsetMs, verdict);
  }
}

function reportDrive(state: Lasting, loneFile: string | undefined, now: Moment, gapMs: number, ledger: Ledger): void {
  const all = [...state.series.values()];
  const raised = all.filter(({ drive }) => drive.cusum.isRaised);
  if (raised.length === 0) {
    state.changes = undefined;
    ledger.clear(now, loneFile === undefined ? 'drive-wide' : 'permanent', loneFile);
  } else if (raised.every(({ drive }) => drive.cusum.sum === 0)) {
    state.changes ??= changesAt(state.surroundings, driveLoss(all).onsetMs, BASELINE_VALUES.least * gapMs);
    const { onsetMs, verdict } =
      loneFile === undefined ? describeDrive(all, state.changes) : describeLoneFile(loneFile, all);
    ledger.report(now, onsetMs, verdict);
  }
}

export function forgetFile(state: Lasting, path: string): void {
  for (const { files } of state.series.values()) files.delete(path);
}
