import type { DataEstimate } from '../../judge/slow-data.js';
import { describeSlowData } from '../../model/describe-data.js';
import type { PermanentFinding } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import type { SurveyReading } from '../../model/reading.js';
import type { DataSummary } from '../../model/survey.js';
import { combinedData, hasShareGrown } from '../../model/survey.js';
import { DAY_MS, round } from '../../model/units.js';
import { pushRecent } from '../../stats/summary.js';
import type { DeviceData } from '../lasting/state.js';
import type { Ledger, Moment, Verdict } from '../ledger.js';
import type { SurveyWindow } from './window.js';
import { isCurrent, withSlice } from './window.js';

/** What the detectors know of the data in one folder, or on one device. */
export interface Survey {
  window: SurveyWindow;
  /** The slow bytes on each of the last days, the oldest first. */
  daily: { timeMs: number; slowBytes: number }[];
  /** Set while enough data is slow for a finding. */
  alarm?: { onsetMs: number; isOnsetKnown: boolean };
  hasBeenClear?: boolean;
  /** The last estimate that showed slow data, kept until the data is fast again. */
  lastSlow?: DataSummary;
  /** The drive's comparisons and rounds since the last slice. */
  missed: number;
  /** The slow share that an operator has accepted. */
  acceptedShare?: number;
}

/** Today, and the week before it. */
const DAYS_KEPT = 8;

/**
 * Adds a slice to its survey, and updates the finding. `hasSlowRanges` means that the device's range comparisons
 * already have a finding, which then covers the survey's result too.
 */
export function observeSlice(
  surveys: Map<string, Survey>,
  reading: SurveyReading,
  hasSlowRanges: boolean,
  ledger: Ledger,
): void {
  const source = reading.file ?? '';
  const known = surveys.get(source);
  const survey: Survey = { daily: [], ...known, missed: 0, window: withSlice(known?.window, reading) };
  surveys.set(source, survey);
  const { estimate, slices } = survey.window;
  if (!estimate || !isCurrent(survey.window)) return;

  const { data, isSlow, isClear } = estimate;
  if (survey.lastSlow && isOutOfSight(survey.lastSlow, data)) return;
  if (isSlow || isClear) survey.lastSlow = isSlow ? data : undefined;
  const lastDayMs = survey.daily.at(-1)?.timeMs;
  if (lastDayMs === undefined || Math.abs(reading.time - lastDayMs) >= DAY_MS)
    pushRecent(survey.daily, { timeMs: reading.time, slowBytes: data.slow_bytes }, DAYS_KEPT);
  if (isClear) Object.assign(survey, { alarm: undefined, hasBeenClear: true, acceptedShare: undefined });
  const isNews = survey.acceptedShare === undefined || hasShareGrown(survey.acceptedShare, data.slow_share);
  if (isSlow && isNews)
    survey.alarm ??= { onsetMs: slices[0]?.timeMs ?? reading.time, isOnsetKnown: !!survey.hasBeenClear };

  const dir = isRangeName(source) ? undefined : source;
  if (dir === undefined && hasSlowRanges) return;
  if (survey.alarm) {
    const verdict = verdictOf(survey, estimate, reading.time);
    ledger.report(
      reading,
      survey.alarm.onsetMs,
      dir === undefined ? { ...verdict, ranges: estimate.ranges } : { ...verdict, dir },
    );
  } else if (dir !== undefined && isClear) ledger.resolve(reading, 'permanent', dir);
}

/** Whether slow data has only become unmeasurable, as when it is being written or was renamed, and not fast. */
function isOutOfSight(before: DataSummary, now: DataSummary): boolean {
  const fewerSlowBytes = before.slow_bytes - now.slow_bytes;
  return fewerSlowBytes > 0 && now.unmeasured_bytes - before.unmeasured_bytes > fewerSlowBytes / 2;
}

function verdictOf(
  { alarm, daily: [oldest] }: Survey,
  estimate: DataEstimate,
  nowMs: number,
): Verdict & { kind: 'permanent' } {
  const { data, referenceMbPerS, dataMbPerS } = estimate;
  const agoMs = nowMs - (oldest?.timeMs ?? nowMs);
  const earlier = oldest && agoMs >= DAY_MS ? { slowBytes: oldest.slowBytes, agoMs } : undefined;
  return {
    kind: 'permanent',
    loss: data.loss,
    summary: describeSlowData(data, { ...estimate, earlier }),
    slow_share: data.slow_share,
    slow_bytes: data.slow_bytes,
    latency_ratio: data.latency_ratio ?? undefined,
    onset_known: alarm?.isOnsetKnown,
    compared: true,
    modes: [],
    before_mb_per_s: round(referenceMbPerS, 1),
    after_mb_per_s: round(dataMbPerS, 1),
    age_at_onset_s: data.from_age_s,
    hidden_by_direct_io: null,
    slow_regions: [],
  };
}

/** Accepts the current slow share, so that no finding is raised again until the share has grown. */
export function acceptShare(surveys: Map<string, Survey>, { dir, ranges }: PermanentFinding): void {
  for (const [source, survey] of surveys) {
    if (source === dir || (ranges && isRangeName(source)))
      Object.assign(survey, { alarm: undefined, acceptedShare: survey.window.estimate?.data.slow_share });
  }
}

/** What the surveys of a device add to the finding of its ranges. Undefined while there is no estimate. */
export function deviceDataOf(surveys: Map<string, Survey>): DeviceData | undefined {
  const own = [...surveys].flatMap(([source, survey]) => (isRangeName(source) ? survey : []));
  const data = combinedData(own.flatMap(({ window }) => window.estimate?.data ?? []));
  if (!data) return undefined;
  const { slow_share, slow_bytes, latency_ratio } = data;
  if (!own.some(({ alarm }) => alarm)) return { slow_share, slow_bytes };
  return { slow_share, slow_bytes, summary: describeSlowData(data), ...(latency_ratio && { latency_ratio }) };
}

/**
 * A survey has stopped after this many comparisons and rounds without a slice. That is far more than come between two
 * slices, even with many folders on one drive.
 */
const STOPPED_AFTER = 500;

/**
 * Drops the surveys that are no longer taken, and returns whether there were any. Call it for each comparison and round
 * of the drive.
 */
export function forgetStoppedSurveys(surveys: Map<string, Survey>, now: Moment, ledger: Ledger): boolean {
  const before = surveys.size;
  for (const [source, survey] of surveys) {
    if (++survey.missed < STOPPED_AFTER) continue;
    surveys.delete(source);
    if (!isRangeName(source)) ledger.resolve(now, 'permanent', source, 'no-longer-watched');
  }
  return surveys.size < before;
}
