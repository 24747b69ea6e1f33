// How much a finding affects and where, in words that someone who has just been woken can follow.

import { roughly } from '../model/describe-data.js';
import { byHarm, type Finding, isOfData, measuredRatioOf, measureOf, type PermanentFinding } from '../model/finding.js';
import { describeRanges, isRangeName, rangeNamed } from '../model/range.js';
import { formatBytes, formatDuration, formatPercent, plural, round, SECOND_MS } from '../model/units.js';

/** Escapes a name so that the service that shows it does not treat it as markup. */
export type Quote = (name: string) => string;

/** Matches the path of one of ssdwatch's test files, or its bare name, as an imported series may give it. */
export const TEST_FILE = /(^|\/ssdwatch\/)(aging|resting|fragmented|control)(-\d+)?$/;

/** Below this ratio a percentage is easier to grasp. */
const LEAST_RATIO_IN_WORDS = 1.5;

export function howMuchSlower(finding: Finding): string {
  const ratio = measuredRatioOf(finding);
  if (ratio === undefined) return `${formatPercent(finding.loss)} slower`;
  return ratio < LEAST_RATIO_IN_WORDS ? `${formatPercent(1 - 1 / ratio)} slower` : `${round(ratio, 1)} times slower`;
}

export function placeOf({ file = 'a file' }: Finding, quote: Quote): string {
  return isRangeName(file) ? describeRanges([rangeNamed(file)]) : quote(file);
}

/** The slowest first, by the figure that `howMuchSlower` gives. */
export function slowestFirst(findings: readonly Finding[]): Finding[] {
  const ratioOf = (finding: Finding): number => measuredRatioOf(finding) ?? 1 / (1 - finding.loss);
  return findings.toSorted((a, b) => ratioOf(b) - ratioOf(a) || byHarm(a, b));
}

function filesOf(alike: readonly Finding[], quote: Quote): string {
  const [first] = alike as [Finding];
  const tests = alike.filter(({ file = '' }) => TEST_FILE.test(file)).length;
  if (alike.length === 1) return `${tests > 0 ? 'the test file ' : ''}${placeOf(first, quote)}`;
  const noun = alike.every(({ file }) => isRangeName(file)) ? 'range' : 'file';
  const counts = [tests < alike.length && plural(alike.length - tests, noun), tests > 0 && plural(tests, 'test file')];
  return counts.filter(Boolean).join(' and ');
}

function slowDataOf(finding: PermanentFinding, quote: Quote): [what: string, count: number] | undefined {
  const { slow_share = 0, slow_bytes, ranges, dir } = finding;
  if (slow_bytes) {
    const where = dir === undefined ? 'on the device' : `in ${quote(dir)}`;
    return [`about ${formatPercent(slow_share)} of the data ${where} (${roughly(slow_bytes)})`, 1];
  }
  if (dir !== undefined) return [`some of the data in ${quote(dir)}`, 1];
  return ranges && [`${plural(ranges.length, 'range')} of the device`, ranges.length];
}

/** A clause about findings that differ only in their file. It is in the past tense once they are resolved. */
export function impactOf(alike: readonly Finding[], quote: Quote): string {
  const [worst] = slowestFirst(alike) as [Finding];
  const isPast = alike.every(({ status }) => status === 'resolved');
  const readsSlowly = (what: string, count: number): string => {
    const [verb, they] =
      count > 1 ? [isPast ? 'were reading up to' : 'read up to', 'they'] : [isPast ? 'was reading' : 'reads', 'it'];
    return `${what} ${verb} ${howMuchSlower(worst)} than ${they} should`;
  };
  switch (worst.kind) {
    case 'permanent':
      return readsSlowly(...(slowDataOf(worst, quote) ?? [filesOf(alike, quote), alike.length]));
    case 'intrinsic':
      return `${readsSlowly(filesOf(alike, quote), alike.length)}, because of slow extent starts`;
    case 'temporal': {
      const { duration_s, period_s, period_bytes } = worst;
      const every = period_bytes
        ? `${formatBytes(period_bytes)} written`
        : period_s && formatDuration(period_s * SECOND_MS);
      const [stall, are] = isPast ? ['stalled', 'were'] : ['stall', 'are'];
      return `reads ${stall} for ${formatDuration(duration_s * SECOND_MS)} ${every ? `every ${every}` : 'now and then'}, and ${are} ${howMuchSlower(worst)} meanwhile`;
    }
    case 'drive-wide':
      return `the whole drive ${isPast ? 'was reading' : 'reads'} ${howMuchSlower(worst)} than it used to, in ${measureOf(worst)}`;
    case 'slow-drive':
      return `the drive ${isPast ? 'took' : 'takes'} ${round(worst.latency_ratio, 1)} times as long as its ${plural(worst.peers, 'peer')}`;
    case 'unreadable': {
      const errors = new Set(alike.map((one) => (one.kind === 'unreadable' ? one.error : '')));
      return `${filesOf(alike, quote)} could not be read (${[...errors].join(', ')})`;
    }
    case 'monitor':
      // The summary can contain error messages from other programs, so it is quoted like a name.
      return `${isPast ? 'the problem was' : 'the monitor has a problem'}: ${quote(worst.summary.replace(/\.$/, ''))}`;
  }
}

/**
 * A key that is equal for findings that one sentence can describe: those of one kind that differ only in their file.
 */
export function likenessOf(finding: Finding): string {
  const { id, host, drive, kind, status, severity, recovering, file } = finding;
  return file === undefined || isOfData(finding)
    ? id
    : JSON.stringify([host, drive, kind, status, severity, recovering]);
}

/** A finding's summary. The stored one is in the present tense, so a resolved finding gets one in the past tense. */
export function summaryOf(finding: Finding): string {
  if (finding.status === 'active' || finding.kind === 'unreadable') return finding.summary;
  const clause = impactOf([finding], (name) => name);
  return `${finding.file && clause.startsWith(finding.file) ? clause : clause.replace(/^./, (first) => first.toUpperCase())}.`;
}
