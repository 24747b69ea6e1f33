import { printable } from '../../formats/text.js';
import type { Finding } from '../../model/finding.js';
import { formatPercent, formatTime, plural, toMinute } from '../../model/units.js';
import { adviceFor } from '../advice.js';

export type AlertEvent = 'raised' | 'worsened' | 'diagnosed' | 'reminder' | 'resolved' | 'test';

/** What a webhook or a command gets. All its findings are on one drive. */
export interface Message {
  event: AlertEvent;
  text: string;
  findings: Finding[];
}

const HEADLINES: Record<AlertEvent, string> = {
  raised: 'Slow or failing reads',
  worsened: 'Reads have got much worse',
  diagnosed: 'Diagnosis of the slow reads',
  reminder: 'Still slow or failing reads',
  resolved: 'Resolved',
  test: 'Test alert, nothing is wrong',
};
/** Chat services cut long messages off, and the remedy comes last. */
const MAX_LISTED = 10;

/** As code, and with Slack's three entities, so that a name can neither mention a channel nor become a link. */
function quoted(name: string): string {
  const entities = printable(name).replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  return `\`${entities.replaceAll('`', '\\x60')}\``;
}

function lineOf({ id, kind, file, summary, onset, loss, status, diagnosis }: Finding): string {
  const sentence = file ? summary.replace(file, () => quoted(file)) : summary;
  const since = onset ? `, since ${toMinute(onset)}` : '';
  const cause = diagnosis && status === 'active' ? `\n  ${diagnosis.summary}` : '';
  return `- ${status === 'resolved' ? 'Was: ' : ''}${sentence} (${kind}, loss ${formatPercent(loss)}${since}, id ${id})${cause}`;
}

export function composeMessage(event: AlertEvent, findings: Finding[]): Message {
  const { host, drive } = findings[0] ?? {};
  const lines = [
    `ssdwatch: ${HEADLINES[event]} on ${quoted(host ?? '')}, drive ${quoted(drive ?? '')}`,
    ...findings.slice(0, MAX_LISTED).map(lineOf),
    ...(findings.length > MAX_LISTED ? [`- and ${plural(findings.length - MAX_LISTED, 'more finding')}`] : []),
    ...(event === 'resolved'
      ? []
      : [
          `What to do: ${adviceFor(findings)} To stop reminders: ssdwatch alerts ack ${findings.length === 1 ? findings[0]?.id : 'ID'}`,
        ]),
  ];
  return { event, text: lines.join('\n'), findings };
}

/** Shaped like a real message, so that a receiver which handles this one will handle those. */
export function trialMessage(host: string, nowMs: number): Message {
  const [file, time] = ['/example/file', formatTime(nowMs)];
  const finding: Finding = {
    id: `test-${nowMs}`,
    kind: 'permanent',
    host,
    drive: 'example-drive',
    file,
    status: 'active',
    onset: time,
    detected_at: time,
    loss: 0.2,
    summary: `${file} has lost 20% of its buffered read throughput, from 500 to 400 MB/s.`,
    modes: ['buffered'],
    before_mb_per_s: 500,
    after_mb_per_s: 400,
    age_at_onset_s: null,
    hidden_by_direct_io: true,
    slow_regions: [],
  };
  return composeMessage('test', [finding]);
}
