import { type Finding, REMEDIES } from '../../model/finding.js';
import { toMinute } from '../../model/units.js';
import type { DriveVerdict } from '../../outputs/status.js';
import { type Html, html } from './markup.js';

export const VERDICT_WORDS: Record<DriveVerdict, string> = {
  healthy: 'Healthy',
  learning: 'Still learning',
  slow: 'Slow',
  unreadable: 'Unreadable',
  'not-measurable': 'Not measurable',
};

/** A shape and a word as well as a colour. */
const SIGNS: Record<DriveVerdict, string> = {
  healthy: '✓',
  learning: '◔',
  slow: '▼',
  unreadable: '✕',
  'not-measurable': '?',
};

export function verdictHtml(verdict: DriveVerdict, word = VERDICT_WORDS[verdict]): Html {
  return html`<span class="verdict ${verdict}"><span aria-hidden="true">${SIGNS[verdict]}</span> ${word}</span>`;
}

export function kindHtml({ kind, status }: Finding): Html {
  return status === 'active'
    ? verdictHtml(kind === 'unreadable' ? kind : 'slow', kind)
    : verdictHtml('healthy', `${kind}, resolved`);
}

/** `more` adds to each finding's line of details. */
export function findingsHtml(findings: readonly Finding[], more?: (finding: Finding) => Html): Html {
  const items = findings.map((finding) => {
    const { summary, onset, resolved_at, kind, status, diagnosis } = finding;
    const when = [onset && `Since ${toMinute(onset)}`, resolved_at && `until ${toMinute(resolved_at)}`].filter(Boolean);
    return html`<li class="card finding">${kindHtml(finding)}<div class="finding-text">
      <p>${summary}</p>
      ${diagnosis && html`<p><strong>Diagnosis.</strong> ${diagnosis.summary}</p>`}
      <p class="quiet">${when.join(', ')}. ${status === 'active' && REMEDIES[kind]}</p>
      ${more?.(finding)}
    </div></li>`;
  });
  return html`<ul class="findings">${items}</ul>`;
}
