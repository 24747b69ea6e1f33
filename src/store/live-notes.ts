/** The daemon's copy of the stored notes, as JSON, with those that are not saved yet on top. */
export class LiveNotes {
  #stored = new Map<string, string>();
  readonly #unsaved = new Map<string, string>();

  get<T>(name: string): T | undefined {
    const json = this.#unsaved.get(name) ?? this.#stored.get(name);
    return json === undefined ? undefined : JSON.parse(json);
  }

  set(name: string, value: unknown): void {
    this.#unsaved.set(name, JSON.stringify(value));
  }

  hasUnsaved(): boolean {
    return this.#unsaved.size > 0;
  }

  unsaved(): [string, string][] {
    return [...this.#unsaved];
  }

  stored(): [string, string][] {
    return [...this.#stored];
  }

  markSaved(notes: readonly [string, string][]): void {
    for (const [name, json] of notes) {
      this.#stored.set(name, json);
      if (this.#unsaved.get(name) === json) this.#unsaved.delete(name);
    }
  }

  follow(stored: readonly [string, string][]): void {
    this.#stored = new Map(stored);
  }
}
