import { pause } from '../host/clock.js';
import type { MoveTimes, RefreshProgress } from '../model/refresh.js';
import { SECOND_MS } from '../model/units.js';
import { clamp, sum } from '../stats/summary.js';
import type { LiveStore } from '../store/live-store.js';

const POLL = { leastMs: SECOND_MS, mostMs: 10 * SECOND_MS };
/** A survey slice waits this long for the times at which data was moved, and then uses the files' own timestamps. */
const MOST_WAIT_MS = 2 * SECOND_MS;

/** The daemon's read-only view of what `refresh` has done on this host. It is fetched through the writer process. */
export class Refreshes {
  progress: RefreshProgress[] = [];
  readonly #store: LiveStore;
  /** Whether `refresh` has a database in the state folder. This is assumed until the writer process first answers. */
  #hasState = true;

  constructor(store: LiveStore) {
    this.#store = store;
  }

  async follow(paceMs: number, signal: AbortSignal): Promise<void> {
    do {
      const { writer, stateDir } = this.#store;
      await writer.ask<RefreshProgress[] | null>({ kind: 'refresh-progress', stateDir }).then(
        (progress) => {
          [this.progress, this.#hasState] = [progress ?? [], progress !== null];
        },
        () => undefined,
      );
    } while (await pause(clamp(paceMs / 4, POLL.leastMs, POLL.mostMs), signal));
  }

  /**
   * The bytes that finished runs of `refresh` have moved on the drive. A change shows that such a run has just ended.
   */
  movedByEndedRuns(drive: string | undefined): number {
    const runs = this.progress.flatMap((one) => (one.drive === drive ? one.runs : []));
    return sum(runs.map(({ outcome, moved_bytes }) => (outcome === 'running' ? 0 : moved_bytes)));
  }

  readonly moveTimes: MoveTimes = async (drive, blocks) => {
    const { writer, stateDir } = this.#store;
    if (!this.#hasState || writer.isSlow) return [];
    const answered = new AbortController();
    const asking = writer.ask<number[] | null>({ kind: 'move-times', stateDir, drive, blocks }).catch(() => null);
    const timesMs = await Promise.race([asking, pause(MOST_WAIT_MS, answered.signal).then(() => null)]);
    answered.abort();
    return timesMs ?? [];
  };
}
