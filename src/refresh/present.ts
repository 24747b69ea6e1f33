import { type Presentation, tableFigures } from '../model/figure.js';
import { formatBytes, plural } from '../model/units.js';
import { CACHE_STEP, UNPROVEN } from '../probe/sampling/wording.js';
import { groupBy } from '../stats/curves.js';
import type { Refresh, RefreshedFile } from './refresh.js';

/** Of each outcome. `--json` has them all. */
const MOST_ROWS = 20;

export function presentRefresh(
  { files, written_bytes, planned_bytes, complete }: Refresh,
  isDryRun: boolean,
): Presentation {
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
    isDryRun
      ? `It would move ${plural(slow, 'file')}, and write ${formatBytes(planned_bytes)}.`
      : `It moved ${plural(slow, 'file')}, and wrote ${formatBytes(written_bytes)}.`,
    count('not-slow') > 0 && `Not slow: ${count('not-slow')}.`,
    count('skipped') > 0 && `Skipped: ${count('skipped')}.`,
    slow === 0 && count('not-slow') > 0 && 'For a smaller loss than it can prove, use --all.',
    !complete && 'It was stopped; run it again to go on. With --all, that starts over.',
  ];
  return {
    title: 'Refresh',
    conclusions: [conclusions.filter(Boolean).join(' ')],
    notes: [
      'The speeds are those of single requests.',
      files.some(({ proof }) => proof === 'cache-step') &&
        `Some files take a little longer than new data, ${CACHE_STEP}.`,
      files.some(({ proof }) => proof === 'unproven') && `Some files are slower than new data. But ${UNPROVEN}.`,
    ].filter((note) => note !== false),
    figures: tableFigures('files', 'Files', {
      headings: ['file', 'action', 'before MB/s', 'after MB/s', 'reason'],
      rows,
    }),
  };
}
