import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { MINUTE_MS } from '../model/units.js';
import type { Status } from '../outputs/status.js';

export type Question = { query: unknown } & ({ route: 'findings' | 'readings' } | { route: 'page'; status: Status });

export interface Answer {
  code: number;
  body: string;
}

const IDLE_MS = 2 * MINUTE_MS;
const MAX_WAITING = 64;

/** Reads the history in a thread of its own, so that no query delays a reading. It exists only while it is in use. */
export class QueryThread {
  readonly #stateDir: string;
  #thread: Worker | undefined;
  #idle: NodeJS.Timeout | undefined;
  #turn: Promise<unknown> = Promise.resolve();
  #waiting = 0;
  readonly #closed = new AbortController();

  constructor(stateDir: string) {
    this.#stateDir = stateDir;
  }

  async ask(question: Question): Promise<Answer> {
    if (this.#waiting >= MAX_WAITING) return { code: 503, body: '{"error":"too many requests are waiting"}' };
    this.#waiting++;
    const answer = this.#turn.then(() => this.#exchange(question)).finally(() => this.#waiting--);
    this.#turn = answer.catch(() => this.#end());
    return answer;
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#turn;
    await this.#end();
  }

  async #exchange(question: Question): Promise<Answer> {
    const { signal } = this.#closed;
    signal.throwIfAborted();
    clearTimeout(this.#idle);
    this.#thread ??= new Worker(new URL('./query-thread-entry.js', import.meta.url), { workerData: this.#stateDir });
    this.#thread.postMessage(question);
    const [answer] = await once(this.#thread, 'message', { signal });
    this.#idle = setTimeout(() => this.#end(), IDLE_MS);
    return answer;
  }

  async #end(): Promise<void> {
    const thread = this.#thread;
    this.#thread = undefined;
    clearTimeout(this.#idle);
    await thread?.terminate();
  }
}
