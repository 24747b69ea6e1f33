import type { Logger } from 'pino';
import { messageOf } from '../model/errors.js';
import { DAY_MS } from '../model/units.js';
import type { Problems, Topic } from '../outputs/problems.js';
import { partTopic } from '../outputs/problems.js';

export const INCIDENT_TOPICS = { replaced: partTopic('the database file'), internal: partTopic('an internal error') };
/**
 * How long an incident is shown, and how long the restart after an internal error waits, in ticks of the self-check.
 * The wait lets the alert go out first, and doubles each time that the error recurs.
 */
const TICKS = { shown: 15, firstRestart: 5 };

interface Run {
  problems: Problems;
  tickMs: number;
  restart(): void;
  isRestartDue?: boolean;
}

/** One-off events (a replaced database, an internal error) that are shown as problems for a while, across reloads. */
export class Incidents {
  readonly #log: Logger;
  readonly #shown = new Map<Topic, { text: string; timer?: NodeJS.Timeout }>();
  #run: Run | undefined;
  #restarts = 0;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Shows the current and future incidents among the problems of this run of the daemon, until `signal` aborts. */
  attach(run: Run, signal: AbortSignal): void {
    this.#run = run;
    for (const [topic, { text }] of this.#shown) this.#show(topic, text);
    signal.addEventListener('abort', () => {
      if (this.#run === run) this.#run = undefined;
    });
  }

  databaseReplaced(text: string): void {
    if (!this.#run) this.#log.warn(text);
    this.#show(INCIDENT_TOPICS.replaced, text);
  }

  /**
   * Reports an unexpected error that has ended a task. The other tasks go on until a delayed restart starts all afresh.
   */
  internalError(error: unknown): void {
    const [topic, text, run] = [INCIDENT_TOPICS.internal, messageOf(error), this.#run];
    if (this.#shown.get(topic)?.text !== text)
      this.#log.error(`${topic.name}: ${(error instanceof Error && error.stack) || text}`);
    if (run && !run.isRestartDue) {
      run.isRestartDue = true;
      const waitMs = Math.min(DAY_MS, TICKS.firstRestart * run.tickMs * 2 ** this.#restarts++);
      setTimeout(run.restart, waitMs).unref();
    }
    this.#show(topic, text);
  }

  #show(topic: Topic, text: string): void {
    clearTimeout(this.#shown.get(topic)?.timer);
    const run = this.#run;
    const hide = (): void => {
      // The incident is kept for the next run to show if this run has ended, or if the failed task still awaits its
      // restart.
      if (this.#run !== run || (topic === INCIDENT_TOPICS.internal && run?.isRestartDue)) return;
      if (topic === INCIDENT_TOPICS.internal) this.#restarts = 0;
      this.#shown.delete(topic);
      run?.problems.clear(topic);
    };
    this.#shown.set(topic, { text, timer: run && setTimeout(hide, TICKS.shown * run.tickMs).unref() });
    run?.problems.set(topic, text);
  }
}
