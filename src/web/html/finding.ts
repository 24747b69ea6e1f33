import { commandLine } from '../../formats/shell.js';
import { type Finding, isCacheStep, knownOnsetOf, measuredRatioOf, ranked } from '../../model/finding.js';
import { formatPercent, plural, toMinute } from '../../model/units.js';
import { adviceFor } from '../../outputs/advice.js';
import { type Conclusion, RECOVERING } from '../../outputs/conclusion.js';
import { likenessOf, summaryOf } from '../../outputs/impact.js';
import type { DriveVerdict } from '../../outputs/status.js';
import { groupBy } from '../../stats/curves.js';
import { namer } from '../figures/timeline.js';
import { tableHtml } from './figure.js';
import { type Html, html } from './markup.js';

export const VERDICT_WORDS: Record<DriveVerdict, string> = {
  healthy: 'Healthy',
  learning: 'Still learning',
  slow: 'Slow',
  unreadable: 'Unreadable',
  'not-measurable': 'Not measurable',
};

/** Each verdict has a shape and a word, so that it does not depend on colour alone. */
export const VERDICT_SIGNS: Record<DriveVerdict, string> = {
  healthy: '✓',
  learning: '◔',
  slow: '▼',
  unreadable: '✕',
  'not-measurable': '?',
};

export function verdictHtml(verdict: DriveVerdict, word = VERDICT_WORDS[verdict]): Html {
  return html`<span class="verdict ${verdict}"><span aria-hidden="true">${VERDICT_SIGNS[verdict]}</span> ${word}</span>`;
}

export function kindHtml(finding: Finding): Html {
  const { kind, status, severity, recovering } = finding;
  if (status === 'resolved') return verdictHtml('healthy', `${kind}, resolved`);
  if (recovering) return verdictHtml('learning', `${kind}, ${severity}, recovering`);
  return verdictHtml(isCacheStep(finding) ? 'healthy' : kind === 'unreadable' ? kind : 'slow', `${kind}, ${severity}`);
}

export function conclusionHtml({ headline, detail }: Conclusion): Html {
  return html`<p class="conclusion">${headline}</p>${detail && html`<p class="lead">${detail}</p>`}`;
}

/** Groups the findings that differ only in their file. The worst finding of each group comes first. */
export function groupsOf(findings: readonly Finding[]): [Finding, ...Finding[]][] {
  const groups = groupBy(findings, likenessOf);
  return [...groups.values()].map((group) => group.toSorted((a, b) => b.loss - a.loss) as [Finding, ...Finding[]]);
}

export function resolutionOf({ resolved_at, resolution }: Finding): string | undefined {
  return resolved_at && `${toMinute(resolved_at)}${resolution ? ` (${resolution.replaceAll('-', ' ')})` : ''}`;
}

/** The advice for these findings. Its command is a separate block, so that one click selects it. */
export function adviceHtml(findings: readonly Finding[]): Html {
  const { steps, command } = adviceFor(findings);
  return html`${steps.length > 0 && html`<p><strong>What to do:</strong> ${steps.join(' ')}</p>`}
    ${command && html`<p><strong>${command.purpose}:</strong> <code class="command">${commandLine(command.words)}</code></p>`}`;
}

function sinceOf(finding: Finding): string | undefined {
  const onset = knownOnsetOf(finding);
  return onset && toMinute(onset);
}

interface Links {
  to(finding: Finding): string;
  label(finding: Finding): string;
}

function groupTable(group: readonly Finding[], links?: Links): Html {
  const nameOf = namer([...new Set(group.map(({ file = '' }) => file))]);
  const rows = group.map((finding) => [
    { text: nameOf(finding.file ?? ''), link: links?.to(finding) },
    finding.kind === 'unreadable' ? undefined : formatPercent(finding.loss),
    finding.kind === 'unreadable' ? finding.error : undefined,
    measuredRatioOf(finding)?.toFixed(2),
    sinceOf(finding),
    resolutionOf(finding),
  ]);
  return tableHtml(
    { headings: ['file', 'slower by', 'error', 'single requests, times as long', 'since', 'until'], rows },
    'Files',
  );
}

/** One card for each group of findings that differ only in their file. */
export function findingsHtml(findings: readonly Finding[], links?: Links): Html {
  const isHistory = findings.every(({ status }) => status === 'resolved');
  const items = groupsOf(isHistory ? findings : ranked(findings)).map((group) => {
    const [worst] = group;
    const { diagnosis } = group.find((finding) => finding.diagnosis) ?? worst;
    const [since, until] = [sinceOf(worst), resolutionOf(worst)];
    const when = [
      since ? `Since ${since}` : worst.detected_at && `Found ${toMinute(worst.detected_at)}`,
      until && `until ${until}`,
      worst.acknowledged && 'acknowledged',
    ]
      .filter(Boolean)
      .join(', ');
    return html`<li class="card finding">${kindHtml(worst)}<div class="finding-text">
      <p>${group.length > 1 && `${plural(group.length, 'finding')}. The worst: `}${summaryOf(worst)} ${worst.recovering && RECOVERING}</p>
      ${diagnosis && worst.status === 'active' && html`<p><strong>Diagnosis.</strong> ${diagnosis.summary}</p>`}
      ${worst.status === 'active' && adviceHtml(group)}
      ${group.length > 1 ? groupTable(group, links) : when && html`<p class="quiet">${when}.</p>`}
      ${links && html`<p><a href="${links.to(worst)}">${links.label(worst)}</a></p>`}
    </div></li>`;
  });
  return html`<ul class="findings">${items}</ul>`;
}
