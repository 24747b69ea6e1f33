import type { Finding } from '../../model/finding.js';
import { DAY_MS, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { type AlertEvent, composeMessage, type Message } from './message.js';

/** What a destination was last told about an active finding. */
export interface Told {
  /** When it was raised, or last called much worse. */
  loss: number;
  atMs: number;
  reminders: number;
  isDiagnosed?: boolean;
}

interface Situation {
  nowMs: number;
  told: Readonly<Record<string, Told>>;
  isAcknowledged(finding: Finding): boolean;
  /** Whether a message should wait for company. Absent when nothing may wait. */
  gathering?: Gathering;
}

export interface Gathering {
  paceMs: number;
  hasSuspects(drive: string): boolean;
}

/** Reminders come after one day, two more, four more, and so on up to monthly. */
const REMINDERS = { firstMs: DAY_MS, longestMs: 30 * DAY_MS };
/** Much worse is a fifth of the remaining throughput gone, and a tenth of the whole, so that noise never is. */
const MUCH_WORSE = { shareOfRest: 0.2, shareOfWhole: 0.1 };
/** A message waits for the rest of the round, and for the follow-ups that other files of the drive are getting. */
const WAIT = { roundMs: 30 * SECOND_MS, followUpsMs: 30 * MINUTE_MS, followUpRounds: 6 };
const EVENTS_IN_ORDER: AlertEvent[] = ['raised', 'worsened', 'diagnosed', 'reminder', 'resolved'];

export function isMuchWorse(lossBefore: number, loss: number): boolean {
  return loss - lossBefore >= Math.max(MUCH_WORSE.shareOfWhole, MUCH_WORSE.shareOfRest * (1 - lossBefore));
}

/** The messages that are due, at most one for each event and drive. */
export function messagesDue(findings: readonly Finding[], situation: Situation): Message[] {
  const events = new Map(findings.map((finding) => [finding, eventFor(finding, situation)]));
  return EVENTS_IN_ORDER.flatMap((event) =>
    [...new Set(findings.map(({ drive }) => drive))].flatMap((drive) => {
      const onDrive = findings.filter((finding) => finding.drive === drive);
      const due = onDrive.filter((finding) => events.get(finding) === event);
      if (due.every((finding) => mayWait(event, finding, situation))) return [];
      // One reminder covers all that is wrong with the drive, which brings their schedules into step.
      const isStanding = (finding: Finding): boolean => !events.get(finding) && !situation.isAcknowledged(finding);
      return composeMessage(event, event === 'reminder' ? [...due, ...onDrive.filter(isStanding)] : due);
    }),
  );
}

function eventFor(finding: Finding, { told, nowMs, isAcknowledged }: Situation): AlertEvent | undefined {
  const last = told[finding.id];
  // One that came and went while the receiver was down is still told, in order.
  if (!last) return 'raised';
  if (finding.status === 'resolved') return 'resolved';
  if (isAcknowledged(finding)) return undefined;
  if (isMuchWorse(last.loss, finding.loss)) return 'worsened';
  if (finding.diagnosis && !last.isDiagnosed) return 'diagnosed';
  const gapMs = Math.min(REMINDERS.longestMs, REMINDERS.firstMs * 2 ** last.reminders);
  return nowMs - last.atMs >= gapMs ? 'reminder' : undefined;
}

function mayWait(event: AlertEvent, finding: Finding, { nowMs, gathering }: Situation): boolean {
  if (!gathering || (event !== 'raised' && event !== 'resolved')) return false;
  const ageMs = nowMs - Date.parse((event === 'raised' ? finding.detected_at : finding.resolved_at) ?? '');
  const hasCompany = event === 'raised' && finding.kind === 'permanent' && gathering.hasSuspects(finding.drive ?? '');
  const waitMs = hasCompany
    ? Math.min(WAIT.followUpsMs, WAIT.followUpRounds * gathering.paceMs)
    : Math.min(WAIT.roundMs, gathering.paceMs);
  // A clock that has stepped back must not hold an alert.
  return ageMs >= 0 && ageMs < waitMs;
}

/** What the destination knows once it has accepted a message. */
export function afterTelling(
  told: Situation['told'],
  { event, findings }: Message,
  nowMs: number,
): Record<string, Told> {
  const next = { ...told };
  for (const { id, loss } of findings) {
    const last = told[id];
    if (event === 'resolved') delete next[id];
    else if (event === 'reminder' && last) next[id] = { ...last, atMs: nowMs, reminders: last.reminders + 1 };
    else if (event === 'diagnosed' && last) next[id] = { ...last, isDiagnosed: true };
    else next[id] = { ...last, loss, atMs: nowMs, reminders: 0 };
  }
  return next;
}
