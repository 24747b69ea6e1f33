import { type Presentation, tableFigures } from '../model/figure.js';
import { formatBytes, plural } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import type { Refresh, RefreshedFile } from './refresh.js';

/** Of each outcome. `--json` has them all. */
const MOST_ROWS = 20;
const SLC_CACHE =
  'The young data had just been written, and on some drives that reads faster for days. If every file seems slow by ' +
  'less than a factor of four, let "ssdwatch run" keep young data on this drive for four days, and refresh will use that.';

export function presentRefresh({
  files,
  written_bytes,
  planned_bytes,
  complete,
  against_fresh_data,
}: Refresh): Presentation {
  const count = (action: RefreshedFile['action']): number => files.filter((file) => file.action === action).length;
  const rate = (mbPerS: number | null): number | undefined => (mbPerS === null ? undefined : Math.round(mbPerS));
  const rows = [...groupBy(files, ({ action, reason }) => `${action} ${reason}`).values()].flatMap((alike) => [
    ...alike
      .slice(0, MOST_ROWS)
      .map((one) => [
        ...[one.file, one.action.replace('-', ' ')],
        ...[rate(one.before_mb_per_s), rate(one.after_mb_per_s), one.reason ?? undefined],
      ]),
    ...(alike.length > MOST_ROWS
      ? [[`and ${alike.length - MOST_ROWS} more`, undefined, undefined, undefined, undefined]]
      : []),
  ]);
  const slow = count('refreshed') + count('would-refresh');
  const conclusions = [
    count('would-refresh') > 0
      ? `It would move ${plural(slow, 'file')}, and write ${formatBytes(planned_bytes)}.`
      : `It moved ${plural(slow, 'file')}, and wrote ${formatBytes(written_bytes)}.`,
    count('not-slow') > 0 && `Not slow: ${count('not-slow')}.`,
    count('skipped') > 0 && `Skipped: ${count('skipped')}.`,
    slow === 0 && count('not-slow') > 0 && 'For a loss under an eighth, or in a small part of a file, use --all.',
    !complete && 'It was stopped; run it again to go on. With --all, that starts over.',
  ];
  return {
    title: 'Refresh',
    conclusions: [conclusions.filter(Boolean).join(' ')],
    notes: against_fresh_data && slow > 0 && count('not-slow') === 0 ? [SLC_CACHE] : [],
    figures: tableFigures('files', 'Files', {
      headings: ['file', 'action', 'before MB/s', 'after MB/s', 'reason'],
      rows,
    }),
  };
}
