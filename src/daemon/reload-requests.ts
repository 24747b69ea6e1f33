import { SECOND_MS } from '../model/units.js';

/** A burst of requests is served once it has paused for `quietMs`, and an endless one every `mostMs`. */
const SETTLE = { quietMs: SECOND_MS / 2, mostMs: 10 * SECOND_MS };

/** Merges SIGHUPs, so that a burst costs one reload at its start and one at its end, and none is lost. */
export class ReloadRequests {
  /** When the oldest request that has not been served arrived. */
  #firstMs: number | undefined;
  #latestMs = Number.NEGATIVE_INFINITY;
  #timer: NodeJS.Timeout | undefined;
  #reload: (() => void) | undefined;

  /**
   * Notes one SIGHUP. This must be very cheap, because Node delivers signals one at a time and a SIGTERM would queue.
   */
  add(): void {
    const nowMs = performance.now();
    const isAlone = nowMs - this.#latestMs > SETTLE.quietMs;
    this.#latestMs = nowMs;
    this.#firstMs ??= nowMs;
    const leftMs = this.#firstMs + SETTLE.mostMs - nowMs;
    // Once the oldest request has waited for `mostMs`, a timer that is already set must not be postponed again.
    if (leftMs > 0 || !this.#timer) this.#serveIn(isAlone ? 0 : Math.min(SETTLE.quietMs, leftMs));
  }

  /**
   * Calls `reload` for pending and future requests until `signal` aborts. Requests after that wait for the next call.
   */
  serveWith(reload: () => void, signal: AbortSignal): void {
    if (signal.aborted) return;
    this.#reload = reload;
    signal.addEventListener('abort', () => {
      this.#reload = undefined;
    });
    if (this.#firstMs === undefined) return;
    // The wait starts again, so that a daemon that has just started runs for a moment however old the requests are.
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
