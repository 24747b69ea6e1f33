import { type Cell, type Presentation, tableFigures } from '../model/figure.js';
import { describeRefresh } from '../model/refresh.js';
import { formatBytes, plural } from '../model/units.js';
import { CACHE_STEP, UNPROVEN } from '../probe/sampling/wording.js';
import { type Refresh, type RefreshedFile, STOPPED } from './result.js';

/** The table shows at most this many outcomes, and this many rows for each. `--json` has every file. */
const MOST = { rows: 10, outcomes: 30 };

/** Collects a summary of bounded size for the text output, however many files there are. */
export class FileSummary {
  readonly counts = { refreshed: 0, 'would-refresh': 0, 'not-slow': 0, skipped: 0 };
  readonly proofs = new Set<RefreshedFile['proof']>();
  readonly #outcomes = new Map<string, { count: number; files: RefreshedFile[] }>();

  movedBytes = 0;
  movedFiles = 0;

  add(file: RefreshedFile): void {
    this.movedBytes += file.moved_bytes;
    this.movedFiles += Number(file.moved_bytes > 0);
    this.proofs.add(file.proof);
    // The next run continues with a file that was stopped, so the summary does not list it as skipped.
    if (file.reason === STOPPED) return;
    this.counts[file.action]++;
    const own = `${file.action} ${file.reason}`;
    const key = this.#outcomes.has(own) || this.#outcomes.size < MOST.outcomes ? own : file.action;
    const outcome = this.#outcomes.get(key) ?? { count: 0, files: [] };
    this.#outcomes.set(key, outcome);
    if (outcome.count++ < MOST.rows) outcome.files.push(file);
  }

  rows(): Cell[][] {
    const rate = (mbPerS: number | null): number | undefined => (mbPerS === null ? undefined : Math.round(mbPerS));
    // Healthy files are listed only where there is nothing else to show.
    const hasSlowFiles = this.counts.refreshed + this.counts['would-refresh'] > 0;
    const shown = [...this.#outcomes].filter(([key]) => !(hasSlowFiles && key === 'not-slow null'));
    return shown.flatMap(([, { count, files }]) => [
      ...files.map(({ file, action, before_mb_per_s, after_mb_per_s, reason }) => [
        ...[file, action.replace('-', ' '), rate(before_mb_per_s), rate(after_mb_per_s), reason ?? undefined],
      ]),
      ...(count > files.length
        ? [[`and ${count - files.length} more`, files[0]?.action.replace('-', ' '), '', '', '']]
        : []),
    ]);
  }
}

export function presentRefresh(
  { written_bytes, planned_bytes, complete, passes }: Refresh,
  files: FileSummary,
  isDryRun: boolean,
): Presentation {
  const [{ counts, proofs }, rows] = [files, files.rows()];
  const sentences = [
    isDryRun
      ? `It would move ${plural(counts['would-refresh'], 'file')}, and write ${formatBytes(planned_bytes)}.`
      : written_bytes === 0
        ? 'It moved nothing.'
        : `It moved ${formatBytes(files.movedBytes)} in ${plural(files.movedFiles, 'file')}, and wrote ${formatBytes(written_bytes)}.`,
    counts['not-slow'] > 0 && `Not slow: ${counts['not-slow']}.`,
    counts.skipped > 0 && `Skipped: ${counts.skipped}.`,
    !complete && (isDryRun ? 'It stopped before the end.' : 'It stopped before the end; run it again to go on.'),
  ];
  const long = passes.filter(
    ({ state, moved_bytes, runs, slow_bytes }) =>
      state !== 'complete' || slow_bytes || moved_bytes > (runs[0]?.moved_bytes ?? 0),
  );
  return {
    title: 'Refresh',
    conclusions: [sentences.filter(Boolean).join(' '), ...long.map(describeRefresh)],
    notes: [
      rows.length > 0 && 'The speeds are those of single requests of 256 KiB, so a smaller file has none.',
      proofs.has('cache-step') && `Some files take a little longer than new data, ${CACHE_STEP}.`,
      proofs.has('unproven') && `Some files are slower than new data. But ${UNPROVEN}.`,
    ].filter((note) => note !== false),
    figures: tableFigures('files', 'Files', {
      headings: ['file', 'action', 'before MB/s', 'after MB/s', 'reason'],
      rows,
    }),
  };
}
