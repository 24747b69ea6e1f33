import { hostname } from 'node:os';
import { causeOf } from '../../model/errors.js';
import type { Finding } from '../../model/finding.js';
import type { Health } from '../../model/health.js';
import { MINUTE_MS } from '../../model/units.js';
import type { Store } from '../../store/store.js';
import type { Destination } from './destinations.js';
import { type Message, trialMessage } from './message.js';
import { isAcknowledged, TRIAL_REQUEST_NOTE, type TrialResult, trialResultNote } from './notes.js';
import { afterTelling, type Gathering, messagesDue, type Told } from './policy.js';

/** One destination's place in the history. It moves only when the destination has accepted a message. */
interface Progress {
  /** Findings that resolved up to this revision need no message. */
  revision: number;
  told: Record<string, Told>;
  /** Those that resolved after it, and have had theirs: their ids, with the times at which they resolved. */
  closed: Record<string, string | undefined>;
}

const KEEP_UP_EVERY_MS = MINUTE_MS;
/** Whoever asked for an older trial has stopped waiting. */
const TRIAL_EXPIRY_MS = 2 * MINUTE_MS;

/** Keeps one destination told. After a crash a message may come twice, but never not at all. */
export class Alerter {
  readonly destination: Destination;
  readonly #store: Store;
  readonly #gathering: Gathering;
  readonly #clockMs: () => number;
  #progress: Progress;
  #keptUp = { atMs: 0, subject: '' };

  constructor(destination: Destination, store: Store, gathering: Gathering, clockMs: () => number = Date.now) {
    this.destination = destination;
    this.#store = store;
    this.#gathering = gathering;
    this.#clockMs = clockMs;
    const stored = store.note<Progress>(`alerts ${destination.id}`);
    // A new destination hears of what is active, and not of what is over.
    this.#progress = stored ?? { revision: store.findings.lastRevision(), told: {}, closed: {} };
    if (!stored) this.#save(this.#progress);
  }

  health(): NonNullable<Health['alerts']>[number] {
    const { id, name } = this.destination;
    return { id, destination: name, pending_messages: this.#due(this.#gathering).length };
  }

  /** Sends all that is due. Throws if it has to be tried again. */
  async catchUp(signal: AbortSignal, isLast = false): Promise<void> {
    await this.#answerTrial(signal);
    const gathering = isLast ? undefined : this.#gathering;
    for (let [message] = this.#due(gathering); message; [message] = this.#due(gathering)) {
      await this.destination.send(message, signal);
      this.#noteSent(message);
    }
    const revision = this.#store.findings.lastRevision();
    const isSettled = this.#relevant().every(({ status }) => status === 'active');
    if (isSettled && revision > this.#progress.revision) this.#save({ ...this.#progress, revision, closed: {} });
    await this.#keepUp(signal);
  }

  /** The findings that are active, and those whose end has not been told. */
  #relevant(): Finding[] {
    const { findings } = this.#store;
    const { revision, closed } = this.#progress;
    const ended = findings
      .changedAfter(revision, Number.MAX_SAFE_INTEGER)
      .map(({ finding }) => finding)
      .filter(({ id, status, resolved_at }) => status === 'resolved' && closed[id] !== resolved_at);
    return [...findings.active(), ...ended].filter(({ kind }) => this.destination.kinds.includes(kind));
  }

  #due(gathering: Gathering | undefined): Message[] {
    return messagesDue(this.#relevant(), {
      nowMs: this.#clockMs(),
      told: this.#progress.told,
      isAcknowledged: (finding) => isAcknowledged(this.#store, finding),
      gathering,
    });
  }

  #noteSent(message: Message): void {
    const { revision, told, closed } = this.#progress;
    const ended = message.event === 'resolved' ? message.findings.map(({ id, resolved_at }) => [id, resolved_at]) : [];
    const next = afterTelling(told, message, this.#clockMs());
    this.#save({ revision, told: next, closed: { ...closed, ...Object.fromEntries(ended) } });
  }

  /** Memory first: with a full disk, a message that was sent must not be sent over and over. */
  #save(progress: Progress): void {
    this.#progress = progress;
    this.#store.setNote(`alerts ${this.destination.id}`, progress);
  }

  async #keepUp(signal: AbortSignal): Promise<void> {
    if (!this.destination.keepUp) return;
    const standing = this.#store.findings.active().filter(({ id }) => id in this.#progress.told);
    const acknowledged = standing.filter((finding) => isAcknowledged(this.#store, finding));
    const keptUp = { atMs: performance.now(), subject: acknowledged.map(({ id }) => id).join() };
    const isDue = keptUp.subject !== this.#keptUp.subject || keptUp.atMs - this.#keptUp.atMs > KEEP_UP_EVERY_MS;
    if (standing.length === 0 || !isDue) return;
    await this.destination.keepUp(standing, acknowledged, signal);
    this.#keptUp = keptUp;
  }

  async #answerTrial(signal: AbortSignal): Promise<void> {
    const note = trialResultNote(this.destination.id);
    const requestedMs = this.#store.note<number>(TRIAL_REQUEST_NOTE);
    if (!requestedMs || this.#clockMs() - requestedMs > TRIAL_EXPIRY_MS) return;
    if (this.#store.note<TrialResult>(note)?.requestedMs === requestedMs) return;
    this.#store.setNote(note, await sendTrial(this.destination, requestedMs, signal));
  }
}

export async function sendTrial(
  destination: Destination,
  requestedMs: number,
  signal: AbortSignal,
): Promise<TrialResult> {
  const error = await destination.send(trialMessage(hostname(), requestedMs), signal).then(() => null, causeOf);
  return { requestedMs, error };
}
