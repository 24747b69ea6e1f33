import { DRIVE_KINDS, measureOf } from '../../model/finding.js';
import { formatPercent } from '../../model/units.js';
import { VERDICT_WORDS } from '../html/finding.js';
import { type Characterization, worstLosses } from './characterize.js';

export function nameOf({ host, drive, label }: Characterization): string {
  return [`${drive ?? 'The drive'}${label ? ` (${label})` : ''}`, host].filter(Boolean).join(' on ');
}

export function verdictWord({ verdict }: Characterization): string {
  return verdict === 'learning' ? 'Too little data' : VERDICT_WORDS[verdict];
}

/** Names every kind of slowdown that was found, and their combined loss. */
export function summaryOfKinds({ findings, worst_case_loss }: Characterization): string {
  const losses = new Map(worstLosses(findings));
  const kinds = DRIVE_KINDS.flatMap((kind) => {
    const own = findings.filter((finding) => finding.kind === kind);
    const worst = own.find(({ loss }) => loss === losses.get(kind));
    const facts = [
      worst && `${formatPercent(worst.loss)}${'modes' in worst ? ` in ${measureOf(worst)}` : ''}`,
      own.every(({ status }) => status === 'resolved') && 'resolved',
    ].filter(Boolean);
    return own.length === 0 ? [] : `${kind}${facts.length > 0 ? ` (${facts.join(', ')})` : ''}`;
  });
  const found = `Found: ${kinds.join(', ')}.`;
  if (losses.size === 0 && kinds.length > 0) return found;
  if (worst_case_loss === null) return 'There is too little usable data to say what this drive loses.';
  if (losses.size === 0) return 'No slowdown was found.';
  return `${found} Combined worst case: ${formatPercent(worst_case_loss)} less throughput${losses.size > 1 ? ', if the worst of each kind meet in one read' : ''}.`;
}
