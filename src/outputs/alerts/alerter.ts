import { hostname } from 'node:os';
import { causeOf } from '../../model/errors.js';
import type { Finding } from '../../model/finding.js';
import type { Health } from '../../model/health.js';
import { DAY_MS, formatTime, MINUTE_MS, plural } from '../../model/units.js';
import type { FollowedStore } from '../../store/store.js';
import { DeliveryError } from '../retry.js';
import type { Destination } from './destinations.js';
import { type Message, trialMessage } from './message.js';
import { TRIAL_REQUEST_NOTE, type TrialResult, trialResultNote } from './notes.js';
import { afterNotifying, type Gathering, messagesDue, topicOf } from './policy.js';
import { type Progress, progressNote } from './progress.js';
import { Refusal, sendOrShorten } from './refusal.js';

const KEEP_UP_EVERY_MS = MINUTE_MS;
/** A request for a test alert is ignored after this long, because the command that made it has stopped waiting. */
const TRIAL_EXPIRY_MS = 2 * MINUTE_MS;
const COMPLAINT_SHOWN_MS = 30 * DAY_MS;

/** Sends the due messages to one destination. After a crash a message may be sent twice, but none is lost. */
export class Alerter {
  readonly destination: Destination;
  readonly #store: FollowedStore;
  readonly #gathering: Gathering;
  readonly #clockMs: () => number;
  readonly #startedMs: number;
  #progress: Progress;
  /** How many messages and trials the destination has accepted since the start. */
  #accepted = 0;
  /**
   * The topics whose refused message will be retried, each with the value of `#accepted` before the refused attempt.
   */
  readonly #refused = new Map<string, number>();
  #keptUp = { atMs: 0, subject: undefined as string | undefined };

  constructor(destination: Destination, store: FollowedStore, gathering: Gathering, clockMs: () => number = Date.now) {
    this.destination = destination;
    this.#store = store;
    this.#gathering = gathering;
    this.#clockMs = clockMs;
    this.#startedMs = clockMs();
    const stored = store.note(progressNote(destination.id));
    // A new destination is notified of the active findings, but not of those that have already been resolved.
    this.#progress = stored ?? { revision: store.findings.lastRevision(), told: {}, closed: {} };
    if (!stored) this.#save({});
  }

  health(): NonNullable<Health['alerts']>[number] {
    const { id, name } = this.destination;
    const { setAside = 0 } = this.#progress;
    return { id, destination: name, pending_messages: this.#due(this.#gathering).length, set_aside_messages: setAside };
  }

  /**
   * The latest delivery problem that will not be retried. It lasts for 30 days, or until a message or test alert
   * reaches all of its recipients.
   */
  complaint(): string | undefined {
    const { complaint } = this.#progress;
    return complaint && this.#clockMs() - complaint.atMs < COMPLAINT_SHOWN_MS ? complaint.text : undefined;
  }

  /** Sends all that is due. Throws if any of it has to be tried again. */
  async catchUp(signal: AbortSignal, isLast = false): Promise<void> {
    await this.#answerTrial(signal);
    const acceptedBefore = this.#accepted;
    const failed = new Map<string, unknown>();
    const next = (): Message | undefined =>
      this.#due(isLast ? undefined : this.#gathering)
        .flatMap((message) => this.#refusedApart(message))
        .find((message) => !this.#topicsOf(message).some((topic) => failed.has(topic)));
    for (let message = next(); message; message = next()) {
      const topics = this.#topicsOf(message);
      try {
        await this.#send(message, signal);
        for (const topic of topics) this.#refused.delete(topic);
      } catch (error) {
        // The fault may lie with this message alone, so the others are still tried, unless the receiver asks us to back
        // off.
        if (signal.aborted || (error instanceof DeliveryError && (error.retryAfter || error.status === 429)))
          throw error;
        for (const topic of topics) {
          failed.set(topic, error);
          if (error instanceof Refusal) this.#refused.set(topic, acceptedBefore);
        }
      }
    }
    const errors = [...failed.values()];
    if (errors.length === 0) {
      this.#refused.clear();
      this.#advance();
    }
    if (errors.every((error) => error instanceof Refusal)) await this.#keepUp(signal);
    if (errors.length > 0) throw errors[0];
  }

  #topicsOf({ findings }: Message): string[] {
    return findings.map((finding) => this.#topicOf(finding));
  }

  #topicOf(finding: Finding): string {
    return this.destination.keepUp ? finding.id : topicOf(finding);
  }

  /**
   * Splits the findings whose message was refused from the others, so that the others are not refused along with them.
   */
  #refusedApart({ event, findings }: Message): Message[] {
    return [false, true]
      .map((isRefused) => findings.filter((finding) => this.#refused.has(this.#topicOf(finding)) === isRefused))
      .flatMap((part) => (part.length > 0 ? { event, findings: part } : []));
  }

  /**
   * Whether to give up on a refused message. If the reply gives no reason, the message is taken to be at fault only
   * when it is refused again after the destination has accepted another.
   */
  #isFinal({ blames }: Refusal, message: Message): boolean {
    if (blames) return blames === 'message';
    return this.#topicsOf(message).every((topic) => this.#accepted > (this.#refused.get(topic) ?? this.#accepted));
  }

  async #send(message: Message, signal: AbortSignal): Promise<void> {
    const { drive } = message.findings[0] ?? {};
    const standing = this.#store.findings.active().filter((finding) => drive && finding.drive === drive);
    const outcome = await sendOrShorten(this.destination, { ...message, standing }, signal).then(
      (complaint) => ({ isRefused: false, complaint }),
      (error: unknown) => {
        if (!(error instanceof Refusal && this.#isFinal(error, message))) throw error;
        return { isRefused: true, complaint: `it refused a message, even when shortened (${error.message})` };
      },
    );
    if (!outcome.isRefused) this.#accepted++;
    const { closed, setAside = 0 } = this.#progress;
    const ended = message.event === 'resolved' ? message.findings.map(({ id, resolved_at }) => [id, resolved_at]) : [];
    const count = setAside + Number(outcome.isRefused);
    const text = outcome.isRefused
      ? `${outcome.complaint}; ${plural(count, 'message')} set aside so far`
      : outcome.complaint;
    this.#save({
      ...afterNotifying(this.#progress, message, this.#clockMs()),
      closed: { ...closed, ...Object.fromEntries(ended) },
      setAside: count,
      complaint: text === undefined ? undefined : { text, atMs: this.#clockMs() },
    });
  }

  /** The findings that are active, and the resolved ones whose end has not been sent to this destination. */
  #relevant(): Finding[] {
    const { findings } = this.#store;
    const { revision, closed, told } = this.#progress;
    const ended = findings
      .resolvedAfter(revision)
      .filter(({ id, resolved_at }) => closed[id] !== resolved_at && !(id in told));
    const { wants, id: ownId } = this.destination;
    const unsent = [...findings.active().filter(({ id }) => !(id in told)), ...ended].filter(
      // A destination is not sent the finding that it cannot itself be reached.
      (finding) => wants(finding) && !(finding.kind === 'monitor' && finding.destination_id === ownId),
    );
    // If the destination was notified of a finding that it no longer wants, as after a change of settings or an
    // upgrade, the finding is presented as resolved so that its alert ends there.
    const known = Object.keys(told)
      .flatMap((id) => findings.get(id) ?? [])
      .map((finding): Finding => {
        if (finding.status === 'resolved' || wants(finding)) return finding;
        return {
          ...finding,
          status: 'resolved',
          resolution: 'no-longer-watched',
          resolved_at: formatTime(this.#startedMs),
        };
      });
    return [...known, ...unsent];
  }

  #due(gathering: Gathering | undefined): Message[] {
    const isMirror = this.destination.keepUp !== undefined;
    return messagesDue(this.#relevant(), { ...this.#progress, nowMs: this.#clockMs(), isMirror, gathering });
  }

  /**
   * Moves the stored revision past the resolved findings that need no more messages. That includes a file that became
   * slow and recovered while the destination already had an alert for its drive.
   */
  #advance(): void {
    const { findings } = this.#store;
    const relevant = this.#relevant();
    const known = new Set(relevant.filter(({ id }) => id in this.#progress.told).map(topicOf));
    const isSettled = relevant.every((finding) => finding.status === 'active' || known.has(topicOf(finding)));
    const revision = findings.lastRevision();
    if (isSettled && !findings.hasUnsaved?.() && revision > this.#progress.revision)
      this.#save({ revision, closed: {} });
  }

  #save(changes: Partial<Progress>): void {
    this.#progress = { ...this.#progress, ...changes };
    this.#store.setNote(progressNote(this.destination.id), this.#progress);
  }

  async #keepUp(signal: AbortSignal): Promise<void> {
    if (!this.destination.keepUp) return;
    const { findings } = this.#store;
    const standing = findings.active().filter(({ id }) => id in this.#progress.told);
    const subject = standing.map(({ id, severity, acknowledged }) => `${id} ${severity} ${acknowledged}`).join();
    const keptUp = { atMs: performance.now(), subject };
    const isStale = standing.length > 0 && keptUp.atMs - this.#keptUp.atMs > KEEP_UP_EVERY_MS;
    if (keptUp.subject === this.#keptUp.subject && !isStale) return;
    await this.destination.keepUp(standing, (id) => findings.get(id)?.status === 'resolved', signal);
    this.#keptUp = keptUp;
  }

  async #answerTrial(signal: AbortSignal): Promise<void> {
    const note = trialResultNote(this.destination.id);
    const requestedMs = this.#store.note(TRIAL_REQUEST_NOTE);
    if (!requestedMs || this.#clockMs() - requestedMs > TRIAL_EXPIRY_MS) return;
    if (this.#store.note(note)?.requestedMs === requestedMs) return;
    const result = await sendTrial(this.destination, requestedMs, signal);
    if (result.error === null) this.#accepted++;
    if (result.error === null && this.#progress.complaint) this.#save({ complaint: undefined });
    this.#store.setNote(note, result);
  }
}

export async function sendTrial(
  destination: Destination,
  requestedMs: number,
  signal: AbortSignal,
): Promise<TrialResult> {
  const error = await sendOrShorten(destination, trialMessage(hostname(), requestedMs), signal).then(
    (complaint) => complaint ?? null,
    causeOf,
  );
  return { requestedMs, error };
}
