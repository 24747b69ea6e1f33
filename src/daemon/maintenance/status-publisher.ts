import type { Snapshot } from '../../model/health.js';
import { MINUTE_MS, SECOND_MS } from '../../model/units.js';
import { SNAPSHOT_NOTE } from '../../outputs/status.js';
import type { LiveStore } from '../../store/live-store.js';

/** A write is delayed by this long, so that a burst of changes causes only one. */
const SETTLE_MS = SECOND_MS;
const HEARTBEAT_MS = MINUTE_MS;

/** Stores the daemon's view of the host for `status`: soon after a change, and once a minute as a sign of life. */
export class Publisher {
  readonly #store: LiveStore;
  readonly #snapshot: () => Snapshot;
  readonly #heartbeat = setInterval(() => this.request(), HEARTBEAT_MS);
  #pending: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(store: LiveStore, snapshot: () => Snapshot) {
    this.#store = store;
    this.#snapshot = snapshot;
  }

  request(): void {
    if (!this.#isClosed) this.#pending ??= setTimeout(() => this.#write(), SETTLE_MS);
  }

  /**
   * Stores the status one last time. After a start that failed or was cut short, the caller passes the last daemon's
   * snapshot as `previous`, so that an empty one does not replace it.
   */
  close(previous?: Snapshot): void {
    this.#isClosed = true;
    clearInterval(this.#heartbeat);
    clearTimeout(this.#pending);
    this.#write(previous);
  }

  #write(snapshot?: Snapshot): void {
    this.#pending = undefined;
    this.#store.setNote(SNAPSHOT_NOTE, snapshot ?? this.#snapshot());
  }
}
