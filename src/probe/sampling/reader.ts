import { codeOf } from '../../model/errors.js';
import type { Watcher } from '../../model/progress.js';
import { isDriveFault, REQUEST_BYTES } from '../../model/reading.js';
import type { Latencies } from '../../stats/latencies.js';
import { shuffled } from '../../stats/random.js';
import { ascending } from '../../stats/summary.js';
import { latenciesOf, readByTurns, type Timings, type TurnOptions } from '../by-turns.js';
import { TIMED_OUT, withReadDeadline } from '../deadline.js';
import { timeInThread } from '../readers/builtin.js';
import { systemError } from '../readers/reader.js';
import { MAP_READ_BYTES, type ReadList, type SingleOutcome } from '../readers/timed-reads.js';
import { type Skip, Skipped, type Source } from './source.js';

const BYTES_PER_REQUEST = REQUEST_BYTES + MAP_READ_BYTES;
/** The budget is checked this often, since a very slow file can take a tenth of a second for each request. */
const REQUESTS_PER_BATCH = 32;
/** The first read of each request may use this share of a look's time. The rest is kept for rereads. */
const FIRST_SWEEP_SHARE = 0.6;
const HUNG = 'timeout';

export interface Budget {
  endMs: number;
  bytes: number;
}

export const NO_BUDGET: Budget = { endMs: Number.POSITIVE_INFINITY, bytes: Number.MAX_SAFE_INTEGER };

/** The offsets to read from one source. */
export interface Sample {
  source: Source;
  offsets: readonly number[];
}

export interface Look extends Latencies {
  /** False if the budget ran out before all that looked slow had been read again. */
  isConfirmed: boolean;
  /** The offsets of the requests, in the same order as `firstUs` and `confirmedUs`. */
  offsets: number[];
  /** The offsets of the requests that were left out. On a device, these are the ones that met blank space. */
  blankOffsets: number[];
}

export interface LookOptions extends Pick<TurnOptions, 'rereads'> {
  task: string;
  /** The look stops when this share of the time budget or of the byte budget is used up. */
  share: number;
}

/** Reads samples by turns until a budget is spent, and keeps count of the sources that it could not read. */
export class BudgetedReader {
  readonly errors: { file: string; error: string }[] = [];
  readonly skipped: Partial<Record<Skip, number>> = {};
  /** Why a source was given up, by its name. */
  readonly failures = new Map<string, unknown>();
  readBytes = 0;
  isCutShort = false;
  hasHung = false;
  readonly #budget: Budget;
  readonly #startMs = performance.now();
  readonly #leavesOut: 'blank' | 'cached';
  readonly #watcher: Watcher;
  /** The descriptor that is being read. */
  readonly #reading = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));

  constructor(budget: Budget, watcher: Watcher, leavesOut: 'blank' | 'cached' = 'cached') {
    this.#budget = budget;
    this.#leavesOut = leavesOut;
    this.#watcher = watcher;
  }

  get requestsLeft(): number {
    return this.#requestsWithin(1);
  }

  /** Opens the items that can be read, and stops once `share` of the time budget is used. The caller closes them. */
  async open<Item extends { path: Buffer }, Opened>(
    items: readonly Item[],
    share: number,
    open: (item: Item) => Promise<Opened>,
  ): Promise<Opened[]> {
    const opened: Opened[] = [];
    for (const item of items) {
      if (this.#mustStop(this.#timeAt(share))) break;
      const one = await this.#attempt(item.path.toString(), () => open(item));
      if (one) opened.push(one);
    }
    return opened;
  }

  /**
   * Reads the samples by turns. Ctrl-C ends the look early without throwing, so what has been read still counts. A
   * source that fails is left out of the result.
   */
  async look(samples: readonly Sample[], { task, share, rereads }: LookOptions): Promise<Map<Source, Look>> {
    const wanted = samples.filter(({ source }) => !this.failures.has(source.name));
    const [nowMs, endMs] = [performance.now(), this.#timeAt(share)];
    const allowance = (sweep: number, shareDone: number): number => {
      if (sweep === 0) this.#watcher.onProgress(task, shareDone);
      const requests = Math.min(REQUESTS_PER_BATCH, this.#requestsWithin(share));
      this.isCutShort ||= requests <= 0;
      return this.#mustStop(sweep === 0 ? nowMs + FIRST_SWEEP_SHARE * (endMs - nowMs) : endMs) ? 0 : requests;
    };
    const all = await readByTurns(
      wanted.map(({ source, offsets }) => ({ file: source.handle, offsets: shuffled(offsets, Math.random) })),
      new AbortController().signal,
      { rereads, allowance, time: (list) => this.#time(list), reading: this.#reading, leavesOut: this.#leavesOut },
    );
    const looks = new Map<Source, Look>();
    for (const [at, { source }] of wanted.entries()) {
      const look = await this.#attempt(source.name, () => this.#accept(source, all[at] as Timings));
      if (look) looks.set(source, look);
    }
    return looks;
  }

  async #accept(source: Source, { requests, isConfirmed, hasShrunk, errorCode }: Timings): Promise<Look> {
    if (errorCode) throw systemError(errorCode);
    if (!this.hasHung) await source.settle?.();
    if (hasShrunk) throw new Skipped('changed');
    const leftOut = requests.filter(({ isLeftOut }) => isLeftOut).map(({ offset }) => offset);
    if (this.#leavesOut === 'cached' && leftOut.length > requests.length / 2) throw new Skipped('cached');
    const offsets = ascending(requests.flatMap(({ offset, isLeftOut }) => (isLeftOut ? [] : offset)));
    return { ...latenciesOf(requests), offsets: [...offsets], isConfirmed, blankOffsets: leftOut };
  }

  /**
   * Times a batch under a deadline. If a read hangs, the outcomes end with a timeout for the source that was being
   * read, and the requests before it are marked as left out.
   */
  async #time(list: ReadList): Promise<SingleOutcome[]> {
    this.readBytes += list.reads.length * BYTES_PER_REQUEST;
    const outcomes = await this.#withDeadline(() => timeInThread(list));
    if (outcomes !== TIMED_OUT) return outcomes;
    const culprit = list.reads.findIndex(([fd]) => fd === Atomics.load(this.#reading, 0));
    const unknown: SingleOutcome = { latencyUs: 0, isLeftOut: true };
    return [...Array<SingleOutcome>(Math.max(0, culprit)).fill(unknown), HUNG];
  }

  #requestsWithin(share: number): number {
    return Math.floor((share * this.#budget.bytes - this.readBytes) / BYTES_PER_REQUEST);
  }

  #timeAt(share: number): number {
    return this.#startMs + share * (this.#budget.endMs - this.#startMs);
  }

  #mustStop(endMs: number): boolean {
    const mustStop = performance.now() > endMs || this.hasHung || this.#watcher.signal.aborted;
    this.isCutShort ||= mustStop;
    return mustStop;
  }

  async #withDeadline<T>(work: () => Promise<T>): Promise<T | typeof TIMED_OUT> {
    const result = await withReadDeadline(REQUESTS_PER_BATCH * REQUEST_BYTES, [], new AbortController().signal, work)
      .outcome;
    this.hasHung ||= result === TIMED_OUT;
    return result;
  }

  async #attempt<T>(name: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      const result = await this.#withDeadline(work);
      if (result === TIMED_OUT) throw systemError(HUNG);
      return result;
    } catch (error) {
      this.failures.set(name, error);
      const code = codeOf(error);
      const reason = error instanceof Skipped ? error.reason : 'unreadable';
      if (code && isDriveFault(code)) this.errors.push({ file: name, error: code });
      else this.skipped[reason] = (this.skipped[reason] ?? 0) + 1;
      return undefined;
    }
  }
}
