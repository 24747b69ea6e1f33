import { byTimeThenName, TIE_BREAKERS } from '../formats/series-order.js';
import type { Reading } from '../model/reading.js';
import { type Database, openScratch } from './database.js';

/** This many readings take about 100 MiB. */
const MOST_IN_MEMORY = 250_000;

/** Puts any number of readings in time order. Those that outgrow memory go to a temporary file that has no name. */
export class Sorter {
  #count = 0;
  readonly #mostInMemory: number;
  readonly #held: Reading[] = [];
  #spill: Database | undefined;

  constructor(mostInMemory = MOST_IN_MEMORY) {
    this.#mostInMemory = mostInMemory;
  }

  add(readings: readonly Reading[]): void {
    this.#count += readings.length;
    for (const reading of readings) this.#held.push(reading);
    if (this.#count <= this.#mostInMemory) return;
    this.#spill ??= openScratch().exec(`CREATE TABLE spill (time, ${TIE_BREAKERS}, json)`);
    const insert = this.#spill.prepare(`INSERT INTO spill VALUES (?, ${TIE_BREAKERS.map(() => '?')}, ?)`);
    this.#spill.transaction(() => {
      for (const reading of this.#held.splice(0))
        insert.run(reading.time, ...TIE_BREAKERS.map((name) => reading[name] ?? ''), JSON.stringify(reading));
    })();
  }

  /** Yields the readings in time order. This consumes them, so it can be done only once. */
  *[Symbol.iterator](): Generator<Reading> {
    if (!this.#spill) return yield* this.#held.splice(0).sort(byTimeThenName);
    const select = this.#spill.prepare<[], string>(`SELECT json FROM spill ORDER BY time, ${TIE_BREAKERS}, rowid`);
    for (const json of select.pluck().iterate()) yield JSON.parse(json);
    this.#spill.close();
  }
}
