import type { HeartbeatSettings } from '../config/output-settings.js';
import { inTime, request } from './request.js';

/** Calls a dead man's switch for as long as the monitor does its job, so that the silence is the alert. */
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
