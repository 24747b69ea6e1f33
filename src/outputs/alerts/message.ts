import { printable } from '../../formats/text.js';
import type { Finding, Resolution } from '../../model/finding.js';
import { isOfData } from '../../model/finding.js';
import { formatPercent, formatTime, plural, toMinute } from '../../model/units.js';
import { adviceFor } from '../advice.js';

export type AlertEvent = 'raised' | 'worsened' | 'diagnosed' | 'reminder' | 'resolved' | 'test';

/** All its findings are on one drive, or on none. */
export interface Message {
  event: AlertEvent;
  findings: Finding[];
}

/** How a service must be written to. */
export interface Style {
  /** Makes a name plain text there. */
  quote(name: string): string;
  maxBytes: number;
}

const HEADLINES: Record<AlertEvent, string> = {
  raised: 'Slow or failing reads',
  worsened: 'Reads have got much worse',
  diagnosed: 'Diagnosis of the slow reads',
  reminder: 'Still slow or failing reads',
  resolved: 'Resolved',
  test: 'Test alert, nothing is wrong',
};
const NO_CURE: Partial<Record<Resolution, string>> = {
  accepted: 'Accepted as it is',
  'no-longer-watched': 'No longer watched',
};
/** The remedy comes last, and must stay in sight. */
const MAX_LISTED = 10;
/** The lengths to which a name is cut, in turn, until a message fits. */
const NAME_CHARS = [Number.POSITIVE_INFINITY, 120, 40];

export function headlineOf({ event, findings }: Message, quote: Style['quote'] = printable): string {
  const { host, drive, label } = findings[0] ?? {};
  const isOwn = ['raised', 'reminder'].includes(event) && findings.every(({ kind }) => kind === 'monitor');
  const [noCure] = findings.flatMap(
    ({ resolution = 'recovered' }) => (event === 'resolved' && NO_CURE[resolution]) || [],
  );
  const what = isOwn ? 'The monitor cannot do its job' : (noCure ?? HEADLINES[event]);
  return `ssdwatch: ${what} on ${quote(host ?? '')}${drive ? `, drive ${quote(drive)}` : ''}${label ? ` (${quote(label)})` : ''}`;
}

/** The summary of slow data ends with the name of a folder, under the watched one. */
function withFolder({ summary, dir }: Finding & { dir: string }, quote: Style['quote']): string {
  const at = summary.indexOf(dir.replace(/(?<=.)\/$/, ''));
  return at < 0 ? summary : `${summary.slice(0, at)}${quote(summary.slice(at, -1))}.`;
}

function lineOf(finding: Finding, quote: Style['quote']): string {
  const { id, kind, severity, file, summary, onset, loss, status, recovering, diagnosis } = finding;
  const withName = (text: string): string => (file ? text.replaceAll(file, () => quote(file)) : text);
  // The monitor's own troubles are told in the words of other programs.
  const sentence =
    kind === 'monitor' ? quote(summary) : isOfData(finding) ? withFolder(finding, quote) : withName(summary);
  const facts = [
    kind,
    severity,
    recovering && 'recovering',
    kind !== 'monitor' && `loss ${formatPercent(loss)}`,
    onset && `since ${toMinute(onset)}`,
  ];
  const cause = diagnosis && status === 'active' ? `\n  ${withName(diagnosis.summary)}` : '';
  return `- ${status === 'resolved' ? 'Was: ' : ''}${sentence} (${facts.filter(Boolean).join(', ')}, id ${id})${cause}`;
}

function linesOf(message: Message, listed: number, quote: Style['quote']): string[] {
  const { event, findings } = message;
  const worstFirst = findings.toSorted((a, b) => Number(isOfData(b)) - Number(isOfData(a)) || b.loss - a.loss);
  const ack = `ssdwatch alerts ack ${findings.length > 1 ? '--whole-drive ' : ''}${worstFirst[0]?.id}`;
  return [
    headlineOf(message, quote),
    ...worstFirst.slice(0, listed).map((finding) => lineOf(finding, quote)),
    ...(findings.length > listed ? [`- and ${plural(findings.length - listed, 'more finding')}`] : []),
    ...(event === 'resolved' ? [] : [`What to do: ${adviceFor(findings, quote)} To stop reminders: ${ack}`]),
  ];
}

/** Fits by listing fewer findings, then by cutting names, then by leaving out lines. A cut never falls in a quote. */
export function textOf(message: Message, { quote, maxBytes }: Style): string {
  const fits = (lines: readonly string[]): boolean => Buffer.byteLength(lines.join('\n')) <= maxBytes;
  let lines: string[] = [];
  for (const chars of NAME_CHARS) {
    for (let listed = Math.min(MAX_LISTED, message.findings.length); listed > 0; listed--) {
      lines = linesOf(message, listed, (name) => quote(withoutMiddle(name, chars)));
      if (fits(lines)) return lines.join('\n');
    }
  }
  while (lines.length > 1 && !fits(lines)) lines.pop();
  return lines.join('\n');
}

export function withoutMiddle(text: string, maxChars: number): string {
  const chars = [...text];
  const kept = Math.floor((maxChars - 1) / 2);
  return chars.length <= maxChars ? text : `${chars.slice(0, kept).join('')}…${chars.slice(-kept).join('')}`;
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
    severity: 'warning',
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
  return { event: 'test', findings: [finding] };
}
