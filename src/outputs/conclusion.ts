import { describeData } from '../model/describe-data.js';
import type { DriveRecord } from '../model/drive.js';
import { type Finding, isCacheStep, isOfData, measuredRatioOf, measureOf } from '../model/finding.js';
import { isRangeName } from '../model/range.js';
import { DAY_MS, formatPercent, plural, round } from '../model/units.js';
import { slowFromDays } from './advice.js';
import type { Status } from './status.js';

/** The age of each file of a drive that can be found slow; undefined where it is unknown. */
export type AgesMs = ReadonlyMap<string, number | undefined>;

export interface Conclusion {
  headline: string;
  /** The evidence behind the headline. */
  detail?: string;
}

export const RECOVERING = 'Its latest readings are good again.';

const FRACTIONS = { 'a quarter': 1 / 4, 'a third': 1 / 3, half: 1 / 2, 'two thirds': 2 / 3, 'three quarters': 3 / 4 };
/** A loss this close to a simple fraction is given in words. Losses are not measured much more precisely than this. */
const FRACTION_TOLERANCE = 0.02;

function inWords(share: number): string {
  const near = Object.entries(FRACTIONS).find(([, fraction]) => Math.abs(share - fraction) <= FRACTION_TOLERANCE);
  return near?.[0] ?? formatPercent(share);
}

export function agesOf({ files }: Status, drive: string, nowMs: number): AgesMs {
  const judged = files.filter((file) => file.drive === drive && !['control', 'reference', 'pulse'].includes(file.role));
  return new Map(judged.map(({ file, written_at }) => [file, written_at ? nowMs - Date.parse(written_at) : undefined]));
}

/** Sums up the findings of one drive. Undefined if none is active. */
export function conclusionOf(findings: readonly Finding[], agesMs: AgesMs): Conclusion | undefined {
  const active = findings.filter(({ status }) => status === 'active');
  const faults = active.filter((finding) => !isCacheStep(finding));
  if (faults.length === 0) return active.length > 0 ? { headline: cacheTraitOf(active) } : undefined;
  const conclusion = conclusionOfFaults(faults, agesMs);
  if (!faults.every(({ recovering }) => recovering)) return conclusion;
  return {
    headline: 'The drive is recovering: its latest readings are good again.',
    detail: `What was found: ${conclusion.headline}`,
  };
}

/** One sentence for all of a drive's findings that look like leaving the SLC cache. */
function cacheTraitOf(steps: readonly Finding[]): string {
  const days = slowFromDays(steps);
  const ratio = Math.max(...steps.map((step) => measuredRatioOf(step) ?? 0));
  const cost =
    ratio > 1
      ? `single requests take up to ${round(ratio, 2)} times as long`
      : `whole-file reads are up to ${formatPercent(Math.max(...steps.map(({ loss }) => loss)))} slower`;
  const when = days === undefined ? '' : `, after about ${plural(days, 'day')}`;
  return `A harmless trait of this drive: ${cost} once data has left its SLC cache${when}.`;
}

function conclusionOfFaults(faults: readonly Finding[], agesMs: AgesMs): Conclusion {
  // The user's own data matters more than the test files, which only stand for it.
  const ofData = faults.filter(isOfData).sort((a, b) => (b.slow_bytes ?? 0) - (a.slow_bytes ?? 0));
  if (ofData.length > 0 && !faults.some(({ kind }) => kind === 'unreadable'))
    return { headline: ofData.map(({ summary }) => summary).join(' ') };
  const [worst] = faults.toSorted(
    (a, b) => Number(b.kind === 'unreadable') - Number(a.kind === 'unreadable') || b.loss - a.loss,
  ) as [Finding];
  if (worst.kind !== 'permanent' || worst.ranges) return { headline: worst.summary };
  const slow = faults.filter((finding) => finding.kind === 'permanent' && !finding.ranges);
  const ratio = Math.max(...slow.map((finding) => measuredRatioOf(finding) ?? 0));
  const [lost, measure] = [inWords(worst.loss), measureOf(worst)];
  const upTo = slow.length > 1 ? 'up to ' : '';
  const detail =
    ratio > 1
      ? `Single requests take ${upTo}${round(ratio, ratio < 2 ? 2 : 1)} times as long as they should.`
      : undefined;
  // Age is blamed only if most of the files that have reached it are slow.
  const days = slowFromDays(slow);
  const asOld = [...agesMs.values()].filter((ageMs = 0) => days !== undefined && ageMs >= (days - 0.5) * DAY_MS);
  if (days !== undefined && slow.length > Math.max(1, asOld.length / 2)) {
    const headline = `Data older than ${plural(days, 'day')} has lost up to ${lost} of its speed in ${measure}.`;
    return { headline, detail };
  }
  const [has, its] = slow.length > 1 ? ['have', 'their'] : ['has', 'its'];
  const files = plural(Math.max([...agesMs.keys()].filter((name) => !isRangeName(name)).length, slow.length), 'file');
  return { headline: `${slow.length} of ${files} ${has} lost ${upTo}${lost} of ${its} speed in ${measure}.`, detail };
}

/** Describes the survey's result. Undefined if there is none yet, or if an active finding already reports slow data. */
export function dataNoteOf(
  { data, survey }: Pick<DriveRecord, 'data' | 'survey'>,
  findings: readonly Finding[],
): string | undefined {
  const isReported = findings.some(
    (one) => one.status === 'active' && one.kind === 'permanent' && !isCacheStep(one) && !!one.slow_bytes,
  );
  return data && survey !== 'learning' && !isReported ? describeData(data) : undefined;
}

/** States the smallest loss that can be detected so far, so that a reader knows how much "no finding" rules out. */
export function sensitivityOf(drive: DriveRecord): string | undefined {
  const { smallest_visible_loss: own, smallest_visible_common_loss: common } = drive;
  if (own === undefined) return undefined;
  const shared = common === undefined ? '' : `, and of ${formatPercent(common)} or more if all old data slows together`;
  return `So far it can detect a slowdown of ${formatPercent(own)} or more in one file or range${shared}.`;
}
