import type { Reach } from '../../model/finding.js';
import { type Finding, hasSpread, isMuchWorse, isOfData, reachOf, type Severity } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { DAY_MS, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { groupBy } from '../../stats/curves.js';
import type { AlertEvent, Message } from './message.js';

/** What a destination was last told about a finding. */
export interface Notified extends Reach {
  /** When it was raised, or last called much worse. */
  loss: number;
  severity?: Severity;
  atMs: number;
  reminders: number;
  isDiagnosed?: boolean;
}

/** What a destination knows. */
export interface NotificationState {
  /** By id, for the findings whose end has not been told. */
  told: Record<string, Notified>;
  /** For each drive's slowdowns, the messages of the last year. Format version 1 had none. */
  sent?: Record<string, [event: AlertEvent, atMs: number][]>;
}

interface Situation extends NotificationState {
  nowMs: number;
  /** The destination holds a state for each finding, and groups and repeats by itself. */
  isMirror: boolean;
  /** Whether a message should wait for company. Absent when nothing may wait. */
  gathering?: Gathering;
}

export interface Gathering {
  paceMs: number;
  hasSuspects(drive: string): boolean;
}

const YEAR_MS = 365 * DAY_MS;
/** Reminders come after one day, four more and sixteen more, and then every two months. */
const REMINDERS = { firstMs: DAY_MS, growth: 4, longestMs: 60 * DAY_MS };
/**
 * One slowdown of one drive sends `perYear` messages at most. The first `atOnce` never wait. Later ones are spaced out and
 * leave some `forEnds`, and an all-clear that has been taken back before waits to see if it holds.
 */
const RATE_LIMIT = { perYear: 20, atOnce: 10, forEnds: 3, gapMs: 45 * DAY_MS, allClearAfterMs: 7 * DAY_MS };
/** A message waits for the rest of the round, and for the follow-ups that other files of the drive are getting. */
const WAIT = { roundMs: 30 * SECOND_MS, followUpsMs: 30 * MINUTE_MS, followUpRounds: 6 };
const EVENTS_IN_ORDER: AlertEvent[] = ['raised', 'worsened', 'diagnosed', 'reminder', 'resolved'];

/** Each file that cannot be read may be lost data, and each of the monitor's troubles has its own remedy. */
function standsAlone({ kind, file }: Finding): boolean {
  return (kind === 'unreadable' && !isRangeName(file)) || kind === 'monitor';
}

/** What people are told of. Slowness is a trait of the drive, however many of its files show it. */
export function topicOf(finding: Finding): string {
  return standsAlone(finding) ? finding.id : `${finding.kind} ${finding.drive}`;
}

/** The messages that are due, at most one for each event and drive. */
export function messagesDue(findings: readonly Finding[], situation: Situation): Message[] {
  const topics = [...groupBy(findings, situation.isMirror ? ({ id }) => id : topicOf).values()];
  const events = topics.map((topic) => ({ topic, event: eventFor(topic, situation) }));
  return EVENTS_IN_ORDER.flatMap((event) =>
    [...groupBy(events, ({ topic }) => topic[0]?.drive).values()].flatMap((onDrive) => {
      const due = onDrive.flatMap((one) => (one.event === event ? findingsToName(one.topic, event) : []));
      const news = due.filter(({ id }) => event !== 'raised' || !situation.told[id]);
      return news.every((finding) => mayWait(event, finding, situation)) ? [] : { event, findings: news };
    }),
  );
}

function findingsToName(topic: readonly Finding[], event: AlertEvent): Finding[] {
  if (event === 'raised' || event === 'resolved') return [...topic];
  const open = topic.filter(({ status, acknowledged }) => status === 'active' && !acknowledged);
  // Only files are diagnosed.
  return event === 'diagnosed' ? open.filter((finding) => !isOfData(finding)) : open;
}

function eventFor(topic: readonly Finding[], situation: Situation): AlertEvent | undefined {
  const { told, nowMs } = situation;
  const known = topic.flatMap(({ id }) => told[id] ?? []);
  // One that came and went while the receiver was down is still told, in order.
  if (known.length === 0) return 'raised';
  if (topic.every(({ status }) => status === 'resolved'))
    return isWithinRateLimit('resolved', topic, situation) ? 'resolved' : undefined;
  const open = findingsToName(topic, 'reminder');
  // What was told as harmless and no longer is, is as new as a new slowdown.
  if (known.every(({ severity }) => severity === 'info') && open.some(({ severity }) => severity !== 'info'))
    return 'worsened';
  if (open.length === 0 || !isWithinRateLimit('reminder', topic, situation)) return undefined;
  const most = (key: 'loss' | 'atMs' | 'reminders'): number => Math.max(...known.map((one) => one[key]));
  // Each folder's slow data is news beside slow files, and so is the first slow file beside slow data.
  const isFileTold = topic.some((one) => told[one.id] && !isOfData(one));
  if (open.some((one) => !told[one.id] && (isOfData(one) || !isFileTold))) return 'raised';
  if (open.some((one) => isMuchWorse(most('loss'), one.loss) || hasSpread(told[one.id] ?? {}, one))) return 'worsened';
  if (open.some(({ diagnosis }) => diagnosis) && !known.some(({ isDiagnosed }) => isDiagnosed)) return 'diagnosed';
  const gapMs = Math.min(REMINDERS.longestMs, REMINDERS.firstMs * REMINDERS.growth ** most('reminders'));
  return nowMs - most('atMs') >= gapMs ? 'reminder' : undefined;
}

/** A new slowdown is always told, so an all-clear leaves room for the message that may take it back. */
function isWithinRateLimit(event: 'reminder' | 'resolved', topic: readonly Finding[], situation: Situation): boolean {
  const { nowMs, isMirror } = situation;
  const sent = sentLately(situation, topicOf(topic[0] as Finding), nowMs);
  const left = RATE_LIMIT.perYear - sent.length;
  if (isMirror || sent.length < RATE_LIMIT.atOnce) return true;
  if (event === 'reminder') return left > RATE_LIMIT.forEnds && nowMs - (sent.at(-1)?.[1] ?? 0) >= RATE_LIMIT.gapMs;
  const endedMs = Math.max(...topic.map(({ resolved_at = '' }) => Date.parse(resolved_at)));
  return (
    left > 1 && (sent.every(([earlier]) => earlier !== 'resolved') || nowMs - endedMs >= RATE_LIMIT.allClearAfterMs)
  );
}

/** What seems to lie in the future was sent by a clock that was wrong, and must not hold anything back. */
function sentLately({ sent }: NotificationState, topic: string, nowMs: number): [AlertEvent, number][] {
  return (sent?.[topic] ?? []).filter(([, atMs]) => atMs <= nowMs + DAY_MS && nowMs - atMs <= YEAR_MS);
}

function mayWait(event: AlertEvent, finding: Finding, { nowMs, gathering }: Situation): boolean {
  if (!gathering || finding.kind === 'monitor' || (event !== 'raised' && event !== 'resolved')) return false;
  const ageMs = nowMs - Date.parse((event === 'raised' ? finding.detected_at : finding.resolved_at) ?? '');
  const hasCompany = event === 'raised' && finding.kind === 'permanent' && gathering.hasSuspects(finding.drive ?? '');
  const waitMs = hasCompany
    ? Math.min(WAIT.followUpsMs, WAIT.followUpRounds * gathering.paceMs)
    : Math.min(WAIT.roundMs, gathering.paceMs);
  // A clock that has stepped back must not hold an alert.
  return ageMs >= 0 && ageMs < waitMs;
}

/** What the destination knows once it has had a message. */
export function afterNotifying(
  before: NotificationState,
  { event, findings }: Message,
  nowMs: number,
): NotificationState {
  const [told, sent] = [{ ...before.told }, { ...before.sent }];
  for (const [topic, own] of groupBy(findings, topicOf)) {
    if (!own.some(standsAlone)) sent[topic] = [...sentLately(before, topic, nowMs), [event, nowMs]];
    const known = own.flatMap(({ id }) => told[id] ?? []);
    const reminders = Math.max(0, ...known.map((one) => one.reminders)) + Number(event === 'reminder');
    for (const finding of own) {
      const [{ id, loss }, { ranges, share }] = [finding, reachOf(finding)];
      const isNewLoss = event === 'raised' || event === 'worsened';
      const toldLoss = isNewLoss ? loss : (told[id]?.loss ?? Math.min(loss, ...known.map((one) => one.loss)));
      told[id] = {
        loss: toldLoss,
        ranges: isNewLoss ? ranges : told[id]?.ranges,
        share: isNewLoss ? share : (told[id]?.share ?? share),
        severity: finding.severity,
        atMs: nowMs,
        reminders,
        isDiagnosed: event === 'diagnosed' || told[id]?.isDiagnosed,
      };
      if (event === 'resolved') delete told[id];
    }
  }
  return { told, sent };
}
