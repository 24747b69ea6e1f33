import { describeRanges, isRangeName, rangeNamed } from '../../model/range.js';
import { formatPercent, plural } from '../../model/units.js';
import type { Ledger, Moment } from '../ledger.js';
import { describeFile } from './describe.js';
import { isSlow, isStillSlow, type Series } from './state.js';

/** A range that has missed this many comparisons has been trimmed, or is no longer followed. */
const GONE_AFTER_COMPARISONS = 6;

/** A device's slow ranges are one finding, with the figures of the slowest. */
export function reportRanges({ files, comparisons }: Series, now: Moment, ledger: Ledger): void {
  const gone = [...files].filter(([, { lastComparison }]) => comparisons - lastComparison >= GONE_AFTER_COMPARISONS);
  for (const [name] of gone) files.delete(name);
  const slow = [...files].filter(([name, file]) => isRangeName(name) && isSlow(file));
  const described = slow
    .filter(([, file]) => isStillSlow(file))
    .map(([name, file]) => describeFile(name, [{ mode: 'paired', file }]));
  const [worst] = described.toSorted((a, b) => b.verdict.loss - a.verdict.loss);
  if (slow.length === 0 && gone.some(([, file]) => isSlow(file)))
    ledger.resolve(now, 'permanent', undefined, 'no-longer-watched');
  else if (slow.length === 0) ledger.clear(now, 'permanent');
  // While a recovery is being proven, the finding keeps the size of its loss.
  if (worst?.verdict.kind !== 'permanent') return;
  const { file: _name, ...verdict } = worst.verdict;
  const ranges = slow.map(([name]) => rangeNamed(name)).sort((a, b) => a.offset_bytes - b.offset_bytes);
  const summary =
    `${ranges.length} of the ${plural(files.size, 'range')} followed on this drive ${ranges.length > 1 ? 'have lost up to' : 'has lost'} ` +
    `${formatPercent(verdict.loss)} of ${ranges.length > 1 ? 'their' : 'its'} speed: ${describeRanges(ranges)}.` +
    (verdict.onset_known ? '' : ' That was so when first seen.');
  ledger.report(now, Math.min(...described.map(({ onsetMs }) => onsetMs)), {
    ...verdict,
    summary,
    ranges,
    slow_regions: [],
  });
}
