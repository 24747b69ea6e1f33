import type { Reading } from '../model/reading.js';

/** Nearly two days of one drive's readings. */
const MAX_WAITING_READINGS = 10_000;
/** The size of a batch. A failed batch is sent again every few seconds, so it must stay small. */
const BATCH_READINGS = 500;

/** The readings that are not stored yet, in order. Those that were added together are stored together. */
export class Backlog {
  #groups: (readonly Reading[])[] = [];
  /**
   * How many of the oldest groups have been offered to the writer process. They are never dropped before they are
   * stored, so that the writer can recognize the ones that it has already written.
   */
  #offered = 0;
  #count = 0;
  /** How many readings were dropped to make room for newer ones. */
  dropped = 0;

  get count(): number {
    return this.#count;
  }

  add(readings: readonly Reading[]): void {
    this.#groups.push(readings);
    this.#count += readings.length;
    while (this.#count > MAX_WAITING_READINGS && this.#groups.length > this.#offered) {
      const length = this.#groups.splice(this.#offered, 1)[0]?.length ?? 0;
      this.#count -= length;
      this.dropped += length;
    }
  }

  all(): Reading[] {
    return this.#groups.flat();
  }

  /**
   * Returns the next batch to store: the oldest readings, beginning with those of an earlier batch that was not stored.
   */
  offer(): Reading[] {
    let count = 0;
    for (this.#offered = 0; this.#offered < this.#groups.length && count < BATCH_READINGS; this.#offered++)
      count += this.#groups[this.#offered]?.length ?? 0;
    return this.#groups.slice(0, this.#offered).flat();
  }

  markOfferStored(): void {
    this.#count -= this.#groups.splice(0, this.#offered).flat().length;
    this.#offered = 0;
  }
}
