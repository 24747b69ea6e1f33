import type { HeartbeatSettings } from '../config/output-settings.js';
import { inTime, request } from './request.js';

/** Calls a dead man's switch while the monitor is working. That service raises the alert when the calls stop. */
export class Heartbeat {
  readonly #settings: HeartbeatSettings;
  readonly #isWell: () => boolean;
  #dueMs = 0;

  constructor(settings: HeartbeatSettings, isWell: () => boolean) {
    this.#settings = settings;
    this.#isWell = isWell;
  }

  async catchUp(stop: AbortSignal, isLast: boolean): Promise<void> {
    if (isLast || performance.now() < this.#dueMs || !this.#isWell()) return;
    await inTime(stop, (signal) => request({ method: 'GET', url: this.#settings.url }, signal));
    this.#dueMs = performance.now() + this.#settings.every;
  }
}
