import { Helper } from '../host/helper.js';
import { SECOND_MS } from '../model/units.js';
import type { WriterRequest } from './writer-protocol.js';

const ENTRY = new URL('./writer-entry.js', import.meta.url);
/** Node flags that keep the writer process small. It mostly sleeps, and holds very little on the JavaScript heap. */
const SMALL_HEAP = ['--optimize-for-size', '--max-semi-space-size=1'];
/**
 * The seconds without an answer after which the writer counts as slow or hung. An fsync on a busy disk can take a few.
 */
const SILENCE_S = { slow: 3, hung: 10 };
export const HUNG = 'its disk does not answer';

/** The daemon's connection to the writer process. It detects when that process has stopped answering. */
export class WriterLink {
  readonly #helper = new Helper<WriterRequest>(ENTRY, { nodeFlags: SMALL_HEAP });
  readonly #timer: NodeJS.Timeout;
  readonly #onHang = new Set<() => void>();
  /**
   * The seconds without an answer. They are counted in timer ticks and not by the clock, so that a pause of the daemon
   * is not mistaken for a hung disk.
   */
  #silentS = 0;

  /** Calls `onTick` each second. */
  constructor(onTick: () => void) {
    this.#timer = setInterval(() => {
      if (this.#helper.isBusy) this.#silentS++;
      if (this.isHung) for (const giveUp of this.#onHang) giveUp();
      onTick();
    }, SECOND_MS);
  }

  get isSlow(): boolean {
    return this.#silentS > SILENCE_S.slow;
  }

  get isHung(): boolean {
    return this.#silentS > SILENCE_S.hung;
  }

  /** Waits for the answer however long it takes. */
  send<Result>(request: WriterRequest): Promise<Result> {
    return this.#helper.ask<Result>(request).finally(() => {
      this.#silentS = 0;
    });
  }

  /** Like `send`, but rejects if the state disk hangs. If it is already hung, the request is not sent. */
  ask<Result>(request: WriterRequest): Promise<Result> {
    return this.isHung ? Promise.reject(new Error(HUNG)) : this.unlessHung(this.send<Result>(request));
  }

  unlessHung<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => reject(new Error(HUNG));
      this.#onHang.add(giveUp);
      if (this.isHung) giveUp();
      work.then(resolve, reject).finally(() => this.#onHang.delete(giveUp));
    });
  }

  /**
   * Disconnects the writer process, which finishes its work when its disk allows. The next request starts a new one.
   */
  dismiss(): void {
    this.#helper.dismiss();
    this.#silentS = 0;
  }

  close(): void {
    clearInterval(this.#timer);
    this.dismiss();
  }
}
