import { Helper } from '../host/helper.js';
import { SECOND_MS } from '../model/units.js';
import type { WriterRequest } from './writer-protocol.js';

const ENTRY = new URL('./writer-entry.js', import.meta.url);
/** The writer mostly sleeps, and holds next to nothing in JavaScript. */
const SMALL_HEAP = ['--optimize-for-size', '--max-semi-space-size=1'];
/** Seconds without an answer. A sync on a busy disk can take a few. */
const SILENCE_S = { slow: 3, hung: 10 };
export const HUNG = 'its disk does not answer';

/** The daemon's line to the writer process, which tells when that has stopped answering. */
export class WriterLink {
  readonly #helper = new Helper<WriterRequest>(ENTRY, { nodeFlags: SMALL_HEAP });
  readonly #timer: NodeJS.Timeout;
  readonly #onHang = new Set<() => void>();
  /** Counted in ticks and not by the clock, so that a pause of this process is not taken for the disk's. */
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

  /** Rejects if the disk hangs, and asks nothing of one that does. */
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

  /** The writer finishes what it has been sent, whenever its disk lets it. The next request starts another. */
  dismiss(): void {
    this.#helper.dismiss();
    this.#silentS = 0;
  }

  close(): void {
    clearInterval(this.#timer);
    this.dismiss();
  }
}
