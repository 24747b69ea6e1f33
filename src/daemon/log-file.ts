import { write } from 'node:fs';
import { MIB } from '../model/units.js';

/** The limit on unwritten log text, which is enough for days of ordinary logging. Beyond it, new lines are dropped. */
const MAX_WAITING_CHARS = MIB;

/**
 * Writes log lines to a file without waiting for it, since it may lie on a disk that hangs, fills or fails. One write
 * is under way at a time, so a hang takes one thread of the pool.
 */
export class LogFile {
  readonly #fd: number;
  readonly #onIdle: (() => void)[] = [];
  #waiting = '';
  #isWriting = false;

  constructor(fd: number) {
    this.#fd = fd;
  }

  write(line: string): void {
    if (this.#waiting.length < MAX_WAITING_CHARS) this.#waiting += line;
    if (!this.#isWriting) this.#writeWaiting();
  }

  /** Resolves once every queued line has been written, or its write has failed. */
  async untilWritten(): Promise<void> {
    if (this.#isWriting) await new Promise<void>((resolve) => this.#onIdle.push(resolve));
  }

  #writeWaiting(): void {
    const text = this.#waiting;
    [this.#waiting, this.#isWriting] = ['', text !== ''];
    if (text) write(this.#fd, text, () => this.#writeWaiting());
    else for (const done of this.#onIdle.splice(0)) done();
  }
}
