import { describeRefresh, type RefreshProgress, type RefreshRun } from '../../model/refresh.js';
import { formatBytes, formatDuration, toMinute } from '../../model/units.js';
import { section, tableHtml } from '../html/figure.js';
import { type Content, html } from '../html/markup.js';

const OUTCOMES: Record<RefreshRun['outcome'], string> = {
  running: 'running',
  complete: 'ended the pass',
  'limit-reached': 'reached its limit',
  interrupted: 'was interrupted',
};

function runsHtml({ runs }: RefreshProgress): Content {
  const rows = runs.map(({ started_at, updated_at, outcome, moved_bytes, written_bytes }) => [
    toMinute(started_at),
    formatDuration(Date.parse(updated_at) - Date.parse(started_at)),
    formatBytes(moved_bytes),
    formatBytes(written_bytes),
    OUTCOMES[outcome],
  ]);
  return tableHtml({ headings: ['run', 'took', 'moved', 'wrote', 'outcome'], rows }, 'Runs of refresh');
}

/** The progress of each refresh. The section is left out if there are none. */
export function refreshesHtml(refreshes: readonly RefreshProgress[], listsRuns = false): Content {
  const cards = refreshes.map(
    (one) => html`<div class="card refresh"><p>${describeRefresh(one)}</p>${listsRuns && runsHtml(one)}</div>`,
  );
  return refreshes.length > 0 && section('Refresh', cards);
}
