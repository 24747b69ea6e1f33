import type { Disk } from '../host/block-stack.js';
import { codeOf } from '../model/errors.js';
import { isDriveFault } from '../model/reading.js';
import { deadlineMs, TIMED_OUT, withDeadline } from '../probe/deadline.js';
import { type FileReading, readFile, Skipped } from './read-file.js';
import type { Candidate, Survey } from './sample.js';

export interface Budget {
  endMs: number;
  bytes: number;
}

/** Reads files for a scan until the budget is spent, and keeps count of those that it could not read. */
export class BudgetedReader {
  readonly errors: { file: string; error: string }[] = [];
  readBytes = 0;
  readonly #budget: Budget;
  readonly #startMs = performance.now();
  readonly #disk: Disk | undefined;
  readonly #skipped: Survey['skipped'];
  readonly #signal: AbortSignal;

  constructor(budget: Budget, disk: Disk | undefined, skipped: Survey['skipped'], signal: AbortSignal) {
    this.#budget = budget;
    this.#disk = disk;
    this.#skipped = skipped;
    this.#signal = signal;
  }

  /** The share of the budget that is gone if `bytes` more are read. Nothing is left of it once a read has hung. */
  spentShare(bytes = 0): number {
    if (this.#signal.aborted || this.errors.at(-1)?.error === 'timeout') return Number.POSITIVE_INFINITY;
    const timeShare = (performance.now() - this.#startMs) / Math.max(1, this.#budget.endMs - this.#startMs);
    return Math.max(timeShare, (this.readBytes + bytes) / this.#budget.bytes);
  }

  async read(candidate: Candidate, maxBytes: number): Promise<FileReading | undefined> {
    if (this.spentShare(Math.min(maxBytes, candidate.sizeBytes)) > 1) return undefined;
    try {
      const work = (signal: AbortSignal): Promise<FileReading> => readFile(candidate, maxBytes, this.#disk, signal);
      const reading = await withDeadline(deadlineMs(maxBytes), this.#signal, work).outcome;
      if (reading === TIMED_OUT) throw Object.assign(new Error('timeout'), { code: 'timeout' });
      this.readBytes += reading.bytes;
      return reading;
    } catch (error) {
      const code = codeOf(error);
      const reason = error instanceof Skipped ? error.reason : 'unreadable';
      if (code && isDriveFault(code)) this.errors.push({ file: candidate.path.toString(), error: code });
      else if (!this.#signal.aborted) this.#skipped[reason] = (this.#skipped[reason] ?? 0) + 1;
      return undefined;
    }
  }
}
