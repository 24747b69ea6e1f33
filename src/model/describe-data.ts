// The sentences that every output uses to describe the survey's results.

import type { Figure } from './figure.js';
import { tableFigures } from './figure.js';
import type { Range } from './range.js';
import { describeRanges } from './range.js';
import type { DataSummary } from './survey.js';
import { hasShareGrown } from './survey.js';
import { DAY_MS, DAY_S, formatBytes, formatPercent, plural } from './units.js';

/** Formats a size to two significant digits, which is all the precision that an estimate from a sample has. */
export function roughly(bytes: number): string {
  return formatBytes(bytes).replace(/^[\d.]+/, (amount) => String(Number(Number(amount).toPrecision(2))));
}

/** "1 of 2.1 GiB", or "300 MiB of 2.1 GiB". */
function partOfWhole(partBytes: number, wholeBytes: number): string {
  const [part, whole] = [roughly(partBytes), roughly(wholeBytes)];
  return `${part.replace(whole.slice(whole.indexOf(' ')), '')} of ${whole}`;
}

interface Circumstances {
  /** What was slow some days ago. */
  earlier?: { slowBytes: number; agoMs: number };
  isAllOldDataSlow?: boolean;
  isCuredByReading?: boolean;
  ranges?: readonly Range[];
}

function trendOf({ slow_bytes, total_bytes }: DataSummary, earlier: Circumstances['earlier']): string {
  if (!earlier) return '';
  const [before, now] = [earlier.slowBytes / total_bytes, slow_bytes / total_bytes];
  const direction = hasShareGrown(before, now) ? 'up' : hasShareGrown(now, before) && 'down';
  const days = Math.floor(earlier.agoMs / DAY_MS);
  const amount = earlier.slowBytes > 0 ? roughly(earlier.slowBytes) : 'none';
  return direction ? `, ${direction} from ${amount} ${days === 7 ? 'a week' : plural(days, 'day')} ago` : '';
}

export function describeSlowData(
  data: DataSummary,
  { earlier, isAllOldDataSlow, isCuredByReading, ranges }: Circumstances = {},
): string {
  const {
    slow_bytes,
    total_bytes,
    latency_ratio,
    from_age_s,
    slowest_folders: [folder],
  } = data;
  const age =
    from_age_s &&
    `${isAllOldDataSlow ? 'the' : 'some of the'} data older than ${plural(Math.floor(from_age_s / DAY_S), 'day')}`;
  const place = ranges?.length
    ? `in ${describeRanges(ranges)}`
    : folder && `${folder.slow_bytes > slow_bytes / 2 ? 'mostly' : 'partly'} in ${folder.dir}`;
  return [
    `About ${partOfWhole(slow_bytes, total_bytes)} reads ${latency_ratio} times slower${trendOf(data, earlier)}.`,
    isCuredByReading &&
      'A block is slow only the first time that it is read. A cache in front of the drive would look the same.',
    // This sentence comes last, so that an alert can tell where the folder's name ends.
    (age || place) && `It is ${[age, place].filter(Boolean).join(', ')}.`,
  ]
    .filter(Boolean)
    .join(' ');
}

/** What a summary from `describeSlowData` says besides the amount: the trend, and which data it is. */
export function circumstancesIn(summary: string): string {
  const [, trend, rest = ''] = /^About .*? times slower(?:, ((?:up|down) from .*? ago))?\. ?(.*)/s.exec(summary) ?? [];
  return [trend && `That is ${trend}.`, rest].filter(Boolean).join(' ');
}

/** Describes surveyed data that has no finding. */
export function describeData(data: DataSummary): string {
  const { total_bytes, unmeasured_bytes, slow_bytes, slow_share_low: low, slow_share_high: high } = data;
  const found =
    low > 0
      ? `About ${partOfWhole(slow_bytes, total_bytes)} reads ${data.latency_ratio} times slower, which is ${formatPercent(low)} to ${formatPercent(high)} of the data.`
      : `No slow data was found in ${roughly(total_bytes)}; at most ${formatPercent(high)} of it can be slow.`;
  return hasNotableUnmeasured(data) ? `${found} Another ${roughly(unmeasured_bytes)} could not be sampled.` : found;
}

/** Whether enough data was unmeasurable to mention. A little always is where files are created and deleted. */
export function hasNotableUnmeasured({ unmeasured_bytes, total_bytes }: DataSummary): boolean {
  return unmeasured_bytes > total_bytes / 20;
}

export function slowFoldersFigures(data: DataSummary | null | undefined): Figure[] {
  const rows = (data?.slowest_folders ?? []).map(({ dir, slow_bytes }) => [dir, roughly(slow_bytes)]);
  return tableFigures('slowest-folders', 'Where the slow data is', { headings: ['folder', 'slow data'], rows });
}
