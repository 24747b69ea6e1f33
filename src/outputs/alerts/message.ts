import { commandLine } from '../../formats/shell.js';
import { printable } from '../../formats/text.js';
import { circumstancesIn } from '../../model/describe-data.js';
import {
  type Finding,
  isCacheStep,
  isOfData,
  isUrgent,
  knownOnsetOf,
  type Resolution,
  ranked,
} from '../../model/finding.js';
import { describeRanges } from '../../model/range.js';
import { formatTime, plural, toMinute } from '../../model/units.js';
import { groupBy } from '../../stats/curves.js';
import { adviceFor } from '../advice.js';
import { howMuchSlower, impactOf, likenessOf, placeOf, type Quote, slowestFirst } from '../impact.js';

export type AlertEvent = 'raised' | 'worsened' | 'diagnosed' | 'reminder' | 'resolved' | 'test';

/** One notification. All of its findings are on the same drive, or on no drive. */
export interface Message {
  event: AlertEvent;
  findings: Finding[];
  /** All the active findings on the drive, including those that this message or this destination does not cover. */
  standing?: Finding[];
}

/** The quoting, markup and size limit of a service's messages. */
export interface Style {
  quote: Quote;
  maxBytes: number;
  /** Whether the service renders Markdown, including code blocks. */
  isMarkdown?: boolean;
  /** The characters that the service treats as markup even in a code block. */
  unsafe?: string;
}

const OPENINGS: Partial<Record<AlertEvent, string>> = {
  worsened: 'It has got worse.',
  diagnosed: 'The cause has been looked into.',
  reminder: 'Reminder.',
};
const ENDINGS: Record<Resolution, string> = {
  recovered: 'All clear',
  accepted: 'Accepted as it is',
  'no-longer-watched': 'No longer watched',
};
/** The most further groups of similar findings that a message lists, and the most files that it names in a group. */
const MOST = { groups: 6, names: 3 };
/** The lengths to which a name is cut, in turn, until a message fits. */
const NAME_CHARS = [Number.POSITIVE_INFINITY, 120, 40];

/** The opening words of a message, which say how urgent it is and whether data is at risk. */
function urgencyOf({ event, findings, standing = [] }: Message): string {
  if (event === 'test') return 'Test alert: nothing is wrong';
  const active = [...findings, ...standing].filter(({ status }) => status === 'active');
  if (event === 'resolved') {
    const ending =
      findings.find(({ resolution }) => resolution && resolution !== 'recovered')?.resolution ?? 'recovered';
    const left = active.filter(isUrgent).length;
    return left > 0 && ending === 'recovered'
      ? `Partly resolved: the drive still has ${plural(left, 'finding')}`
      : ENDINGS[ending];
  }
  const hasProblem = (...problems: string[]): boolean =>
    active.some((one) => one.kind === 'monitor' && problems.includes(one.problem));
  if ([...findings, ...active].some(({ kind }) => kind === 'unreadable'))
    return 'Urgent: reads have failed, so data may be at risk';
  if (hasProblem('vanished', 'read-only')) return 'Urgent: the drive may have failed, so data may be at risk';
  if (findings.some((one) => one.kind === 'monitor' && isUrgent(one)))
    return 'Act today: a failing drive could go unnoticed';
  if (findings.every(({ kind }) => kind === 'monitor')) return 'Not urgent: the drives are still watched';
  return `${findings.some(isUrgent) ? 'Not urgent' : 'For information'}: no read errors, and no sign that data is at risk`;
}

function whereOf({ findings: [first] }: Message, quote: Quote): string {
  const { host, drive, label, device } = first ?? {};
  const names = [device, drive]
    .filter((name, at, all) => name && all.indexOf(name) === at)
    .map((name) => quote(name ?? ''));
  const [main, ...others] = label ? [quote(label), ...names] : names;
  const which = main && `${label ? '' : 'drive '}${main}${others.length > 0 ? ` (${others.join(', ')})` : ''}`;
  return [quote(host ?? 'this host'), which].filter(Boolean).join(', ');
}

export function headlineOf(message: Message): string {
  const { event, findings } = message;
  const { kind } = ranked(findings)[0] as Finding;
  const what = kind === 'monitor' ? 'a problem of the monitor' : kind === 'unreadable' ? 'failed reads' : 'slow reads';
  const news = { worsened: ', now worse', diagnosed: ', diagnosed', reminder: ', still' }[event as string] ?? '';
  return `ssdwatch: ${urgencyOf(message).split(':')[0]}: ${what}${news} on ${whereOf(message, printable)}`;
}

/** Sentences that say which data is affected, since when and why, as far as that is known. */
function detailsOf(alike: readonly Finding[], quote: Quote): string {
  const sorted = slowestFirst(alike);
  const [worst] = sorted as [Finding];
  const named = sorted
    .slice(0, MOST.names)
    .map((one) => `${placeOf(one, quote)}${one.kind === 'unreadable' ? '' : ` (${howMuchSlower(one)})`}`);
  const onsets = alike.map(knownOnsetOf);
  const since = onsets.every(Boolean) && onsets.sort()[0];
  const { diagnosis, file } = sorted.find((one) => one.diagnosis) ?? worst;
  const isActive = worst.status === 'active';
  const sentences = [
    isActive && isOfData(worst) && withFolder(circumstancesIn(worst.summary), worst.dir, quote),
    worst.kind === 'permanent' &&
      !!worst.ranges?.length &&
      `It ${worst.slow_bytes ? 'includes' : 'is in'} ${describeRanges(worst.ranges)}.`,
    worst.kind === 'drive-wide' &&
      worst.changes.map(({ what, from, to }) => `The ${what} went from ${quote(from)} to ${quote(to)}.`).join(' '),
    alike.length > 1 && `${alike.length > MOST.names ? 'Among them' : 'They are'}: ${named.join(', ')}.`,
    since && `It began about ${toMinute(since)}.`,
    isCacheStep(worst) && 'That looks like leaving the SLC cache, which is harmless.',
    worst.resolution === 'recovered' && worst.kind !== 'monitor' && 'It now reads normally.',
    worst.recovering && 'Its latest readings are good again.',
    isActive && diagnosis && (file ? diagnosis.summary.replaceAll(file, () => quote(file)) : diagnosis.summary),
  ];
  return sentences.filter(Boolean).join(' ');
}

/** Quotes the folder name with which the summary of slow data ends. That folder is `dir` or lies under it. */
function withFolder(text: string, dir: string, quote: Quote): string {
  const at = text.indexOf(dir.replace(/(?<=.)\/$/, ''));
  return at < 0 ? text : `${text.slice(0, at)}${quote(text.slice(at, -1))}.`;
}

/**
 * Formats a command. Escaping markup would corrupt it, so one with special characters goes in a Markdown code block.
 */
function commandLines(purpose: string, words: readonly string[], { isMarkdown, unsafe }: Style): string[] {
  const line = commandLine(words, unsafe);
  return isMarkdown && /[^\p{L}\d ./'+,-]/u.test(line) ? [`${purpose}:`, '```', line, '```'] : [`${purpose}: ${line}`];
}

export function commandOf({ event, findings }: Message): ReturnType<typeof adviceFor>['command'] {
  return event === 'resolved' ? undefined : adviceFor(findings).command;
}

/** The parts of a message in order. Those at the end are the first to go if it is too long. */
function partsOf(message: Message, style: Style): string[] {
  const [{ event, findings }, { quote }] = [message, style];
  const [first = [], ...others] = groupBy(ranked(findings), likenessOf).values();
  const opening = [
    `${urgencyOf(message)}.`,
    OPENINGS[event],
    `On ${whereOf(message, quote)}, ${impactOf(first, quote)}.`,
  ];
  const { steps, command } = event === 'resolved' ? { steps: [], command: undefined } : adviceFor(findings);
  const commandText = command && commandLines(command.purpose, command.words, style).join('\n');
  const isTooLong = !!command && Buffer.byteLength(commandText ?? '') > style.maxBytes / 2;
  const unlisted = others.slice(MOST.groups).flat().length;
  const parts = [
    opening.filter(Boolean).join(' '),
    [detailsOf(first, quote), ...steps].filter(Boolean).join(' '),
    // A command is never cut. Without a path, `refresh` takes the folders that have a finding.
    isTooLong && command.words[1] === 'refresh' ? `${command.purpose}: ssdwatch refresh` : commandText,
    ...others
      .slice(0, MOST.groups)
      .map((alike) => `Also, ${impactOf(alike, quote)}. ${detailsOf(alike, quote)}`.trim()),
    unlisted > 0 && `It has ${plural(unlisted, 'more finding')}.`,
    event !== 'resolved' &&
      `To stop reminders: ssdwatch alerts ack ${findings.length > 1 ? '--whole-drive ' : ''}${first[0]?.id}`,
  ];
  return parts.filter((part): part is string => !!part);
}

/**
 * The text of a message. It is made to fit `maxBytes` by shortening names, and then by dropping lines from the end.
 * Names are shortened before they are quoted, so the quoting is never broken.
 */
export function textOf(message: Message, style: Style): string {
  const fits = (parts: readonly string[]): boolean => Buffer.byteLength(parts.join('\n')) <= style.maxBytes;
  let parts: string[] = [];
  for (const chars of NAME_CHARS) {
    parts = partsOf(message, { ...style, quote: (name) => style.quote(withoutMiddle(name, chars)) });
    if (fits(parts)) break;
  }
  while (parts.length > 1 && !fits(parts)) parts.pop();
  return fits(parts)
    ? parts.join('\n')
    : `${urgencyOf(message)}. On ${whereOf(message, (name) => style.quote(withoutMiddle(name, 24)))}.`;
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
