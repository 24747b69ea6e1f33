import type { Logger } from 'pino';

/** What a problem is about: a watched folder, device or file, a drive, or a part of the monitor itself. */
export interface Topic {
  kind: 'path' | 'drive' | 'part';
  name: string;
}

export const pathTopic = (name: string): Topic => ({ kind: 'path', name });
export const driveTopic = (name: string): Topic => ({ kind: 'drive', name });
export const partTopic = (name: string): Topic => ({ kind: 'part', name });

/** The topic of the problem that readings cannot be stored. */
export const STORE_TOPIC = partTopic('the state folder');

const keyOf = ({ kind, name }: Topic): string => `${kind} ${name}`;

/** What is wrong with the monitor just now. Each problem is logged when it begins and when it ends, not in between. */
export class Problems {
  readonly #byTopic = new Map<string, { topic: Topic; cause: string }>();
  readonly #log: Logger;
  readonly #onChange: () => void;

  constructor(log: Logger, onChange: () => void = (): void => undefined) {
    this.#log = log;
    this.#onChange = onChange;
  }

  set(topic: Topic, cause: string): void {
    const before = this.#byTopic.get(keyOf(topic))?.cause;
    this.#byTopic.set(keyOf(topic), { topic, cause });
    // A cause that differs only in its numbers, such as counts and sizes, is not logged again.
    if (before?.replace(/[\d.]+/g, '') === cause.replace(/[\d.]+/g, '')) return;
    this.#log.warn(`${topic.name}: ${cause}`);
    this.#onChange();
  }

  clear(topic: Topic): void {
    if (!this.#byTopic.delete(keyOf(topic))) return;
    this.#log.info(`${topic.name}: back in order`);
    this.#onChange();
  }

  has(topic: Topic): boolean {
    return this.#byTopic.has(keyOf(topic));
  }

  get(topic: Topic): string | undefined {
    return this.#byTopic.get(keyOf(topic))?.cause;
  }

  hasAny(kind: Topic['kind']): boolean {
    return [...this.#byTopic.values()].some(({ topic }) => topic.kind === kind);
  }

  list(): string[] {
    return [...this.#byTopic.values()].map(({ topic, cause }) => `${topic.name}: ${cause}`);
  }
}
