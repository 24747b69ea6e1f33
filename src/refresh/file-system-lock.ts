import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { pause } from '../host/clock.js';
import { trySetByteLock } from '../host/lock.js';
import { SECOND_MS } from '../model/units.js';

const POLL_MS = 50;
/** A wait is mentioned once it has lasted this long. */
const LONG_WAIT_MS = 2 * SECOND_MS;

/**
 * Lets only one run at a time work on a file system, for one batch, so that runs neither move the same data nor spoil
 * each other's measurements. A waiting run holds a second lock, the gate, so that the run which releases the main lock
 * cannot take it again at once.
 */
export class FileSystemLock {
  readonly #fd: number;
  #hasReportedWait = false;

  constructor(stateDir: string) {
    this.#fd = openSync(join(stateDir, 'refresh.lock'), 'a', 0o600);
  }

  /** Throws if the signal aborts first. */
  async during<T>(device: number, signal: AbortSignal, onLongWait: () => void, work: () => Promise<T>): Promise<T> {
    const [gate, lock, startMs] = [2 * device, 2 * device + 1, performance.now()];
    const take = async (byte: number): Promise<void> => {
      while (!trySetByteLock(this.#fd, byte, 'exclusive')) {
        if (!this.#hasReportedWait && performance.now() - startMs > LONG_WAIT_MS) {
          this.#hasReportedWait = true;
          onLongWait();
        }
        await pause(POLL_MS, signal);
        signal.throwIfAborted();
      }
    };
    await take(gate);
    await take(lock).finally(() => trySetByteLock(this.#fd, gate, 'none'));
    return work().finally(() => trySetByteLock(this.#fd, lock, 'none'));
  }

  close(): void {
    closeSync(this.#fd);
  }
}
