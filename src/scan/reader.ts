import type { Volume } from '../host/volume.js';
import { codeOf } from '../model/errors.js';
import type { Watcher } from '../model/progress.js';
import { isDriveFault } from '../model/reading.js';
import { readByTurns, TURN_BYTES } from '../probe/by-turns.js';
import { TIMED_OUT, withReadDeadline } from '../probe/deadline.js';
import { systemError } from '../probe/readers/reader.js';
import { shuffled } from '../stats/random.js';
import { CACHE_TEST_BYTES, type OpenFile, openFile, Skipped, type Source } from './open-file.js';
import type { Candidate, Survey } from './sample.js';

/** The budget is checked between batches, which a turn over hundreds of slow files would be too long for. */
const REQUESTS_PER_BATCH = 32;

export interface Budget {
  endMs: number;
  bytes: number;
}

/** Blocks of one file, in file order. */
export interface Sample {
  file: Source;
  offsets: readonly number[];
}

/** Reads files for a scan until the budget is spent, and keeps count of those that it could not read. */
export class BudgetedReader {
  readonly errors: { file: string; error: string }[] = [];
  /** Of a device, where it is empty. */
  readonly blankOffsets = new Set<number>();
  readBytes = 0;
  isCutShort = false;
  readonly #budget: Budget;
  readonly #startMs = performance.now();
  readonly #leavesOut: 'blank' | undefined;
  readonly #skipped: Survey['skipped'];
  readonly #watcher: Watcher;
  readonly #failed = new Set<Source['candidate']>();
  /** The descriptor that is being read. */
  readonly #reading = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));

  constructor(budget: Budget, skipped: Survey['skipped'], watcher: Watcher, leavesOut?: 'blank') {
    this.#budget = budget;
    this.#leavesOut = leavesOut;
    this.#skipped = skipped;
    this.#watcher = watcher;
  }

  /** How many requests the bytes that are left pay for, beside those that wake the drive. */
  get requestsLeft(): number {
    const requests = Math.floor((this.#budget.bytes - this.readBytes) / TURN_BYTES);
    return requests - Math.ceil(requests / (REQUESTS_PER_BATCH + 1));
  }

  /** Opens those that can be read, within `timeShare` of the time. The caller closes them. */
  async open(
    candidates: readonly Candidate[],
    volume: Volume,
    requests: number,
    timeShare: number,
  ): Promise<OpenFile[]> {
    const files: OpenFile[] = [];
    for (const candidate of candidates) {
      if (this.#mustStop(timeShare)) break;
      const file = await this.#attempt(candidate, (signal) => openFile(candidate, requests, volume, signal));
      if (file) files.push(file);
      if (file?.wasCached) this.readBytes += CACHE_TEST_BYTES;
    }
    return files;
  }

  /**
   * The latencies of each sample in file order; none for a file that failed. Each sample's requests are spread evenly
   * over the pass, so that small files meet the same heat and load as large ones, and a pass can end at any time.
   */
  async read(samples: readonly Sample[], task: string, timeShare: number): Promise<Map<Sample, number[]>> {
    const requests = samples.flatMap((sample) =>
      shuffled(sample.offsets, Math.random).map((offset, turn, { length }) => {
        return { sample, offset, place: (turn + Math.random()) / length, latencyUs: [] as number[] };
      }),
    );
    const queue = requests.toSorted((a, b) => a.place - b.place);
    for (let done = 0; done < queue.length && !this.#mustStop(timeShare); done += REQUESTS_PER_BATCH) {
      this.#watcher.onProgress(task, done / queue.length);
      await this.#readBatch(queue.slice(done, done + REQUESTS_PER_BATCH));
    }
    for (const file of new Set(samples.map(({ file }) => file))) {
      if (!this.#hasHung) await this.#attempt(file.candidate, async () => file.settle?.());
    }
    const latencies = new Map(samples.map((sample) => [sample, [] as number[]]));
    for (const { sample, latencyUs } of requests.sort((a, b) => a.offset - b.offset)) {
      if (!this.#failed.has(sample.file.candidate)) latencies.get(sample)?.push(...latencyUs);
    }
    return latencies;
  }

  async #readBatch(requests: { sample: Sample; offset: number; latencyUs: number[] }[]): Promise<void> {
    const batch = requests.filter(({ sample }) => !this.#failed.has(sample.file.candidate));
    const files = batch.map(({ sample }) => sample.file);
    const [youngest] = files.toSorted((a, b) => b.candidate.writtenAtMs - a.candidate.writtenAtMs);
    if (!youngest) return;
    const participants = [
      { file: youngest.handle, offsets: [] },
      ...batch.map(({ sample, offset }) => ({ file: sample.file.handle, offsets: [offset] })),
    ];
    this.readBytes += participants.length * TURN_BYTES;
    const timings = await this.#withDeadline((signal) =>
      readByTurns(participants, signal, { reading: this.#reading, leavesOut: this.#leavesOut }),
    );
    if (timings === TIMED_OUT) {
      const culprit = files.find(({ handle }) => handle.fd === Atomics.load(this.#reading, 0)) ?? youngest;
      return this.#fail(culprit.candidate, systemError('timeout'));
    }
    for (const [at, { sample, offset, latencyUs }] of batch.entries()) {
      const { latenciesUs = [], leftOut, errorCode } = timings[at + 1] ?? {};
      if (errorCode) this.#fail(sample.file.candidate, systemError(errorCode));
      if (leftOut?.size) this.blankOffsets.add(offset);
      else latencyUs.push(...latenciesUs);
    }
  }

  get #hasHung(): boolean {
    return this.errors.at(-1)?.error === 'timeout';
  }

  #mustStop(timeShare: number): boolean {
    const isLate = performance.now() - this.#startMs > timeShare * (this.#budget.endMs - this.#startMs);
    const mustStop = isLate || this.#hasHung || this.#watcher.signal.aborted;
    this.isCutShort ||= mustStop;
    return mustStop;
  }

  /** Ctrl-C does not abort the work, which is short, so that what it has read still counts. */
  #withDeadline<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T | typeof TIMED_OUT> {
    return withReadDeadline(REQUESTS_PER_BATCH * TURN_BYTES, [], new AbortController().signal, work).outcome;
  }

  async #attempt<T>(candidate: Source['candidate'], work: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
    try {
      const result = await this.#withDeadline(work);
      if (result === TIMED_OUT) throw systemError('timeout');
      return result;
    } catch (error) {
      this.#fail(candidate, error);
      return undefined;
    }
  }

  #fail(candidate: Source['candidate'], error: unknown): void {
    if (this.#failed.has(candidate)) return;
    this.#failed.add(candidate);
    const code = codeOf(error);
    const reason = error instanceof Skipped ? error.reason : 'unreadable';
    if (code && isDriveFault(code)) this.errors.push({ file: candidate.path.toString(), error: code });
    else this.#skipped[reason] = (this.#skipped[reason] ?? 0) + 1;
  }
}
