import { causeOf } from '../model/errors.js';
import type { Watcher } from '../model/progress.js';
import type { Listing } from '../store/listing.js';
import type { MoveTable } from '../store/refresh/moves.js';
import { RefreshState } from '../store/refresh/state.js';
import { Budget, isAbort, type Limits, Stopped } from './budget.js';
import { FileSystemLock } from './file-system-lock.js';
import type { Job } from './jobs.js';
import type { Cost, RefreshedFile } from './result.js';

export interface RefreshOptions {
  all: boolean;
  olderThanMs?: number;
  dryRun: boolean;
  limits: Limits;
  stateDir: string;
  /** The daemon's lists of the folders that it watches. */
  listings: readonly Listing[];
  /** The time between runs, where a timer starts them. */
  usualGapMs?: number;
  announce(plan: string): void;
  /** Gets each file's result as soon as it is known, so that the results need not be kept in memory. */
  onFile(file: RefreshedFile): void;
}

/** What the passes of one run share. */
export class Run {
  readonly options: RefreshOptions;
  readonly watcher: Watcher;
  readonly budget: Budget;
  readonly isMeasuring: boolean;
  /** A dry run saves its position in a temporary state, and only reads the earlier moves from the real state. */
  readonly state: RefreshState;
  readonly moves: MoveTable | undefined;
  readonly costs: Cost[] = [];
  plannedBytes = 0;
  isAgainstFresh = false;
  readonly #stored: RefreshState | undefined;
  readonly #lock: FileSystemLock | undefined;

  constructor(options: RefreshOptions, watcher: Watcher) {
    const { stateDir, dryRun, all, olderThanMs, limits, announce } = options;
    this.options = options;
    this.watcher = watcher;
    this.isMeasuring = !all && olderThanMs === undefined;
    try {
      this.#stored = dryRun ? RefreshState.forReading(stateDir) : RefreshState.forWriting(stateDir);
      this.#lock = dryRun ? undefined : new FileSystemLock(stateDir);
    } catch (error) {
      announce(`cannot keep its place in ${stateDir} (${causeOf(error)}), so the next run starts over`);
    }
    this.state = this.#lock && this.#stored ? this.#stored : RefreshState.temporary();
    this.moves = dryRun ? this.#stored?.moves : this.state.moves;
    this.budget = new Budget(limits, watcher.signal);
  }

  isStop(error: unknown): boolean {
    return error instanceof Stopped || (this.budget.signal.aborted && isAbort(error));
  }

  exclusively(job: Job, work: () => Promise<void>): Promise<void> {
    const onLongWait = (): void => this.options.announce('taking turns with another refresh on the same file system');
    return this.#lock ? this.#lock.during(job.device, this.budget.signal, onLongWait, work) : work();
  }

  close(): void {
    this.budget.close();
    this.#lock?.close();
    for (const state of new Set([this.state, this.#stored])) state?.close();
  }
}
