import type { Reach } from '../../model/finding.js';
import { type Finding, hasSpread, isMuchWorse, isOfData, reachOf, type Severity } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { DAY_MS, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { groupBy } from '../../stats/curves.js';
import type { AlertEvent, Message } from './message.js';

/** The state of a finding as it was last sent to a destination. */
export interface Notified extends Reach {
  /** The loss that was sent when the finding was raised, or when it was last reported as much worse. */
  loss: number;
  severity?: Severity;
  atMs: number;
  reminders: number;
  isDiagnosed?: boolean;
}

/** What has been sent to one destination. */
export interface NotificationState {
  /** By finding id, the findings that the destination has been notified of and whose resolution has not been sent. */
  told: Record<string, Notified>;
  /** By topic, the messages of the last year, for the rate limit. Absent in state that format version 1 stored. */
  sent?: Record<string, [event: AlertEvent, atMs: number][]>;
}

interface Situation extends NotificationState {
  nowMs: number;
  /** True if the destination keeps its own state for each finding and does its own grouping and reminders. */
  isMirror: boolean;
  /** Lets a new message wait so that related findings can join it. Absent when every message must go at once. */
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
 * The rate limit: one topic sends at most `perYear` messages a year, of which the first `atOnce` are never delayed.
 * After those, reminders and updates are `gapMs` apart and leave `forEnds` messages for all-clears. An all-clear then
 * waits for `allClearAfterMs` if an earlier one was followed by a relapse.
 */
const RATE_LIMIT = { perYear: 20, atOnce: 10, forEnds: 3, gapMs: 45 * DAY_MS, allClearAfterMs: 7 * DAY_MS };
/** A message waits for the rest of the round, and for the follow-ups that other files of the drive are getting. */
const WAIT = { roundMs: 30 * SECOND_MS, followUpsMs: 30 * MINUTE_MS, followUpRounds: 6 };
const EVENTS_IN_ORDER: AlertEvent[] = ['raised', 'worsened', 'diagnosed', 'reminder', 'resolved'];

/**
 * Whether a finding gets its own alert. Each unreadable file may be lost data, and each problem of the monitor has its
 * own remedy.
 */
function standsAlone({ kind, file }: Finding): boolean {
  return (kind === 'unreadable' && !isRangeName(file)) || kind === 'monitor';
}

/** The key by which findings are grouped into alerts. Slow files on one drive share one alert. */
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
  // A finding that began and ended while the receiver was down is still sent: first as raised, and then as resolved.
  if (known.length === 0) return 'raised';
  if (topic.every(({ status }) => status === 'resolved'))
    return isWithinRateLimit('resolved', topic, situation) ? 'resolved' : undefined;
  const open = findingsToName(topic, 'reminder');
  // A topic that was announced at `info` and has become more severe bypasses the rate limit, as a new slowdown does.
  if (known.every(({ severity }) => severity === 'info') && open.some(({ severity }) => severity !== 'info'))
    return 'worsened';
  if (open.length === 0 || !isWithinRateLimit('reminder', topic, situation)) return undefined;
  const most = (key: 'loss' | 'atMs' | 'reminders'): number => Math.max(...known.map((one) => one[key]));
  // Within a known topic, each folder with slow data is raised separately, and so is the first slow file if only slow
  // data has been sent so far.
  const isFileNotified = topic.some((one) => told[one.id] && !isOfData(one));
  if (open.some((one) => !told[one.id] && (isOfData(one) || !isFileNotified))) return 'raised';
  if (open.some((one) => isMuchWorse(most('loss'), one.loss) || hasSpread(told[one.id] ?? {}, one))) return 'worsened';
  if (open.some(({ diagnosis }) => diagnosis) && !known.some(({ isDiagnosed }) => isDiagnosed)) return 'diagnosed';
  const gapMs = Math.min(REMINDERS.longestMs, REMINDERS.firstMs * REMINDERS.growth ** most('reminders'));
  return nowMs - most('atMs') >= gapMs ? 'reminder' : undefined;
}

/**
 * Whether the rate limit allows this message. A new slowdown is always sent, so an all-clear must leave one message
 * free for a relapse.
 */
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

/** A topic's messages of the last year. Those dated over a day ahead came from a wrong clock and do not count. */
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

/** The destination's notification state after it has been sent this message. */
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
      const notifiedLoss = isNewLoss ? loss : (told[id]?.loss ?? Math.min(loss, ...known.map((one) => one.loss)));
      told[id] = {
        loss: notifiedLoss,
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
