import { Helper } from '../host/helper.js';
import type { Finding } from '../model/finding.js';
import { MINUTE_MS } from '../model/units.js';
import type { Status } from '../outputs/status.js';

export type Question = { query: unknown } & ({ route: 'findings' | 'readings' } | { route: 'page'; status: Status });

export interface Answer {
  code: number;
  body: string;
}

export interface QuerySource {
  stateDir: string;
  isStoring(): boolean;
  isDiskStalled(): boolean;
  /** The findings that the daemon holds in memory. */
  findings(): Finding[];
}

export interface Inquiry {
  question: Question;
  /** Undefined if the disk must not be touched. */
  stateDir: string | undefined;
  /** The findings from the daemon's memory. They are given only while the database may be missing some. */
  findings: Finding[] | undefined;
}

const ENTRY = new URL('./queries-entry.js', import.meta.url);
const IDLE_MS = 2 * MINUTE_MS;
const STALL_CHECK_MS = 250;
const MAX_WAITING = 64;

/** Reads the history in a process of its own, so that no query delays a reading. It exists only while it is in use. */
export class Queries {
  readonly #source: QuerySource;
  readonly #helper = new Helper<Inquiry>(ENTRY);
  #idle: NodeJS.Timeout | undefined;
  #lock: Promise<unknown> = Promise.resolve();
  #waiting = 0;
  #isClosed = false;

  constructor(source: QuerySource) {
    this.#source = source;
  }

  async ask(question: Question): Promise<Answer> {
    if (this.#waiting >= MAX_WAITING) return { code: 503, body: '{"error":"too many requests are waiting"}' };
    this.#waiting++;
    const answer = this.#lock.then(() => this.#exchange(question)).finally(() => this.#waiting--);
    this.#lock = answer.catch(() => undefined);
    return answer;
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#idle);
    this.#helper.kill();
  }

  /** If the state disk stalls during a query, the query is abandoned and answered from memory. */
  async #exchange(question: Question, avoidsDisk = this.#source.isDiskStalled()): Promise<Answer> {
    if (this.#isClosed) throw new Error('the server is closing');
    const source = this.#source;
    clearTimeout(this.#idle);
    let isCaught = false;
    const check = setInterval(() => {
      isCaught = !avoidsDisk && source.isDiskStalled();
      if (isCaught) this.#helper.kill();
    }, STALL_CHECK_MS);
    try {
      return await this.#helper.ask<Answer>({
        question,
        stateDir: avoidsDisk ? undefined : source.stateDir,
        findings: avoidsDisk || !source.isStoring() ? source.findings() : undefined,
      });
    } catch (error) {
      if (!isCaught) throw error;
    } finally {
      clearInterval(check);
      this.#idle = setTimeout(() => this.#helper.kill(), IDLE_MS).unref();
    }
    return this.#exchange(question, true);
  }
}
