import { SECOND_MS } from '../model/units.js';

/** A burst of requests is served once it has paused for `quietMs`, and an endless one every `mostMs`. */
const SETTLE = { quietMs: SECOND_MS / 2, mostMs: 10 * SECOND_MS };

/** Merges SIGHUPs, so that a burst costs one reload at its start and one at its end, and none is lost. */
export class ReloadRequests {
  /** When the first of the requests that have not been served came. */
  #firstMs: number | undefined;
  #latestMs = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;
  #reload: (() => void) | undefined;

  /** A signal's handler must do next to nothing: Node delivers each signal in turn, and SIGTERM waits behind them. */
  add(): void {
    const nowMs = performance.now();
    const isAlone = nowMs - this.#latestMs > SETTLE.quietMs;
    this.#latestMs = nowMs;
    this.#firstMs ??= nowMs;
    const leftMs = this.#firstMs + SETTLE.mostMs - nowMs;
    // Past the longest wait, the timer that is due must not be put off again.
    if (leftMs > 0 || !this.#timer) this.#serveIn(isAlone ? 0 : Math.min(SETTLE.quietMs, leftMs));
  }

  /** Calls `reload` for the requests that wait and those that come, until `signal` aborts. Later ones wait again. */
  serveWith(reload: () => void, signal: AbortSignal): void {
    if (signal.aborted) return;
    this.#reload = reload;
    signal.addEventListener('abort', () => {
      this.#reload = undefined;
    });
    if (this.#firstMs === undefined) return;
    // The daemon that has just started gets its time to run, however long the requests have waited for it.
    this.#firstMs = performance.now();
    this.#serveIn(SETTLE.quietMs);
  }

  #serveIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#serve(), Math.max(0, ms)).unref();
  }

  #serve(): void {
    this.#timer = undefined;
    if (!this.#reload) return;
    this.#firstMs = undefined;
    this.#reload();
  }
}
