/** This much output is buffered, so that a short document is printed either whole or not at all. */
const HELD_CHARS = 1 << 16;

/** Prints one JSON document whose first key has a list of any length, without keeping the list. */
export class JsonWithList {
  #held: string;
  #count = 0;

  constructor(key: string) {
    this.#held = `{\n  ${JSON.stringify(key)}: [`;
  }

  add(item: object): void {
    this.#held += `${this.#count++ > 0 ? ',' : ''}\n${JSON.stringify(item, null, 2)}`.replaceAll('\n', '\n    ');
    if (this.#held.length < HELD_CHARS) return;
    process.stdout.write(this.#held);
    this.#held = '';
  }

  /** `rest` holds the document's other keys, and must have at least one. */
  end(rest: object): void {
    process.stdout.write(`${this.#held}${this.#count > 0 ? '\n  ' : ''}],${JSON.stringify(rest, null, 2).slice(1)}\n`);
  }
}
