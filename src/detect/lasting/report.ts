import { describeRanges, isRangeName, rangeNamed } from '../../model/range.js';
import { isReference, type Reading, setupOf } from '../../model/reading.js';
import { formatPercent, plural } from '../../model/units.js';
import { BASELINE_VALUES } from '../../stats/baseline.js';
import type { Ledger, Moment } from '../ledger.js';
import { changesAt } from './changes.js';
import { describeDrive, describeLoneFile, driveLoss } from './describe-drive.js';
import { describeFile } from './describe-file.js';
import { viewsOf } from './observations.js';
import type { Alarm, Lasting, Series } from './state.js';

/** A range that has missed this many comparisons and rounds has been trimmed, or is no longer followed. */
const RANGE_GONE_AFTER = 8;

/** Turns the alarms of all series into findings. `gapMs` is the time since these readings' series were last read. */
export function report(state: Lasting, readings: readonly Reading[], gapMs: number, ledger: Ledger): void {
  const now = readings.at(-1) as Reading;
  const ranges = isRangeName(now.file) ? state.series.get(setupOf(now)) : undefined;
  if (ranges) reportRanges(state, ranges, now, ledger);
  const isAlone =
    !ranges && [...state.series.values()].every(({ files }) => files.size === 1 && files.has(now.file ?? ''));
  const paths = readings.flatMap((reading) =>
    isReference(reading) || isRangeName(reading.file) ? [] : (reading.file ?? []),
  );
  if (!isAlone) for (const path of new Set(paths)) reportFile(state, path, now, ledger);
  reportDrive(state, isAlone ? now.file : undefined, now, gapMs, ledger);
}

/** Whether an alarm has no evidence of recovery. While it has some, the finding's loss is not updated. */
function isSteady(alarm: Alarm | undefined): boolean {
  return alarm?.recovery.sum === 0;
}

function reportFile(state: Lasting, path: string, now: Moment, ledger: Ledger): void {
  const views = viewsOf(state, path);
  const slow = views.filter(({ file }) => file.alarm);
  if (slow.length === 0) {
    ledger.clear(now, 'permanent', path);
    return;
  }
  const compared = slow.filter(({ mode }) => mode === 'paired');
  const deciding = compared.length > 0 ? compared : slow;
  if (deciding.every(({ file }) => isSteady(file.alarm))) {
    const { onsetMs, verdict } = describeFile(path, views);
    ledger.report(now, onsetMs, verdict);
  } else
    ledger.noteRecovering(
      now,
      'permanent',
      path,
      deciding.every(({ file }) => file.alarm?.isRecovering),
    );
}

export function hasAgedRanges({ series }: Lasting): boolean {
  return [...series.values()].some(({ files }) =>
    [...files].some(([name, { alarm }]) => alarm && !alarm.cacheStep && isRangeName(name)),
  );
}

/** A device's slow ranges are one finding, with the figures of the slowest. */
function reportRanges(state: Lasting, { files, cadence }: Series, now: Moment, ledger: Ledger): void {
  const goneAfter = RANGE_GONE_AFTER * Math.max(1, cadence.usualGap.count);
  const gone = [...files].filter(([, file]) => state.now.count - file.cadence.last.count >= goneAfter);
  for (const [name] of gone) files.delete(name);
  const alarmed = [...files].filter(([, file]) => file.alarm);
  // Ranges that have only left the SLC cache are not named beside those that have aged.
  const aged = alarmed.filter(([, file]) => !file.alarm?.cacheStep);
  const { summary: dataSummary, ...slowData } = state.deviceData ?? {};
  // With no aged ranges, the survey's detector keeps the device's finding up to date.
  if (dataSummary && aged.length === 0) return;
  if (alarmed.length === 0) {
    const isUnmeasured = !state.deviceData && gone.some(([, file]) => file.alarm);
    if (isUnmeasured) ledger.resolve(now, 'permanent', undefined, 'no-longer-watched');
    else ledger.clear(now, 'permanent');
    return;
  }
  const slow = aged.length > 0 ? aged : alarmed;
  const described = slow
    .filter(([, file]) => isSteady(file.alarm))
    .map(([name, file]) => describeFile(name, [{ mode: 'paired', file }]));
  const [worst] = described.toSorted((a, b) => b.verdict.loss - a.verdict.loss);
  if (!worst) {
    ledger.noteRecovering(
      now,
      'permanent',
      undefined,
      slow.every(([, file]) => file.alarm?.isRecovering),
    );
    return;
  }
  const { file: _name, ...verdict } = worst.verdict;
  const ranges = slow
    .flatMap(([name]) => (isRangeName(name) ? rangeNamed(name) : []))
    .sort((a, b) => a.offset_bytes - b.offset_bytes);
  const [has, its] = ranges.length > 1 ? ['have lost up to', 'their'] : ['has lost', 'its'];
  const summary = [
    dataSummary,
    `${ranges.length} of the ${plural(files.size, 'range')} followed on this drive ${has} ${formatPercent(verdict.loss)}`,
    `of ${its} speed in single requests: ${describeRanges(ranges)}.`,
    !verdict.onset_known && 'When that began is not known.',
    aged.length === 0 && 'That looks like leaving the SLC cache, which is harmless.',
  ]
    .filter(Boolean)
    .join(' ');
  const onsetMs = Math.min(...described.map((one) => one.onsetMs));
  ledger.report(now, onsetMs, { ...verdict, ...slowData, summary, ranges, slow_regions: [] });
}

/** Reports the drive-level test. If only one file is watched (`loneFile`), the finding is about that file instead. */
function reportDrive(state: Lasting, loneFile: string | undefined, now: Moment, gapMs: number, ledger: Ledger): void {
  const all = [...state.series.values()];
  const raised = all.filter(({ drive }) => drive.alarm);
  const kind = loneFile === undefined ? 'drive-wide' : 'permanent';
  if (raised.length === 0) {
    state.changes = undefined;
    ledger.clear(now, kind, loneFile);
  } else if (raised.every(({ drive }) => drive.cusum.sum === 0)) {
    state.changes ??= changesAt(state.surroundings, driveLoss(all).onsetMs, BASELINE_VALUES.least * gapMs);
    const { onsetMs, verdict } =
      loneFile === undefined ? describeDrive(all, state.changes) : describeLoneFile(loneFile, all);
    ledger.report(now, onsetMs, verdict);
  } else
    ledger.noteRecovering(
      now,
      kind,
      loneFile,
      raised.every(({ drive }) => drive.alarm?.isRecovering),
    );
}
