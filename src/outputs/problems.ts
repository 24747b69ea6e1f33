import type { Logger } from 'pino';

/** The topic under which it says that readings cannot be stored. */
export const STORE_TOPIC = 'the state folder';

/** What is wrong with the monitor just now. Each problem is logged when it begins and when it ends, not in between. */
export class Problems {
  readonly #byTopic = new Map<string, string>();
  readonly #log: Logger;
  readonly #onChange: () => void;

  constructor(log: Logger, onChange: () => void = (): void => undefined) {
    this.#log = log;
    this.#onChange = onChange;
  }

  set(topic: string, cause: string): void {
    const before = this.#byTopic.get(topic);
    this.#byTopic.set(topic, cause);
    // Counts and sizes in a message change without making it news.
    if (before?.replace(/[\d.]+/g, '') === cause.replace(/[\d.]+/g, '')) return;
    this.#log.warn(`${topic}: ${cause}`);
    this.#onChange();
  }

  clear(topic: string): void {
    if (!this.#byTopic.delete(topic)) return;
    this.#log.info(`${topic}: back in order`);
    this.#onChange();
  }

  has(topic: string): boolean {
    return this.#byTopic.has(topic);
  }

  get(topic: string): string | undefined {
    return this.#byTopic.get(topic);
  }

  list(): string[] {
    return [...this.#byTopic].map(([topic, cause]) => `${topic}: ${cause}`);
  }
}
