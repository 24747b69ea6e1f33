import type { Logger } from 'pino';
import type { InfluxSettings } from '../../config/output-settings.js';
import type { Health } from '../../model/health.js';
import { plural } from '../../model/units.js';
import type { Note } from '../../store/note.js';
import { noteNamed } from '../../store/note.js';
import type { Cursor, FollowedStore } from '../../store/store.js';
import type { Status } from '../status.js';
import { destinationOf, type Write } from './client.js';
import { deliver } from './deliver.js';
import { episodePoint, findingPoint, type Point, readingPoint, statusPoints } from './points.js';

/**
 * The last reading, finding and episode that the server has acknowledged, and a count of the points that it refused.
 */
interface Progress extends Cursor {
  rejected: number;
}

interface FollowerOptions {
  settings: InfluxSettings;
  store: FollowedStore;
  write: Write;
  host: string;
  status(): Status;
  statusEveryMs: number;
  log: Logger;
}

const BATCH_ROWS = 2000;

export function influxCursorNote(settings: InfluxSettings): Note<Progress> {
  return noteNamed(`influxdb ${destinationOf(settings)}`);
}

/** Follows the store with a cursor that moves only on an acknowledged write. Sending a point twice is harmless. */
export class InfluxFollower {
  readonly #options: FollowerOptions;
  readonly #note: Note<Progress>;
  #cursor: Progress;
  #statusDueMs = 0;

  constructor(options: FollowerOptions) {
    this.#options = options;
    this.#note = influxCursorNote(options.settings);
    this.#cursor = options.store.note(this.#note) ?? { reading: 0, finding: 0, episode: 0, rejected: 0 };
  }

  health(): NonNullable<Health['influxdb']> {
    const { reading, rejected } = this.#cursor;
    return { backlog_readings: this.#options.store.lastRows().reading - reading, rejected_points: rejected };
  }

  /** Sends all that the server does not have yet. Throws if it has to be tried again. */
  async catchUp(signal: AbortSignal, isLast = false): Promise<void> {
    // The small status write goes first, because a server that refuses a large write may disconnect without saying why.
    if (isLast || performance.now() >= this.#statusDueMs) await this.#sendStatus(signal);
    const ahead = { ...this.#cursor };
    // The next batch is read and sent while the server works on the last. They are acknowledged in order.
    let last: Promise<void> | undefined;
    for (let points = await this.#queuedPoints(ahead); points.length > 0; points = await this.#queuedPoints(ahead)) {
      const [before, reached] = [last, { ...ahead }];
      last = Promise.all([this.#deliver(points, signal), before]).then(([rejected]) =>
        this.#advance(reached, rejected),
      );
      last.catch(() => undefined);
      await (points.length < BATCH_ROWS ? last : before);
    }
    await last;
  }

  async #sendStatus(signal: AbortSignal): Promise<void> {
    const { host, status, statusEveryMs } = this.#options;
    const rejected = await this.#deliver(statusPoints(status(), host, Date.now()), signal);
    this.#statusDueMs = performance.now() + statusEveryMs;
    if (rejected > 0) this.#advance(this.#cursor, rejected);
  }

  /** Returns how many of the points the server refused for good. */
  async #deliver(points: readonly Point[], signal: AbortSignal): Promise<number> {
    const { write, log } = this.#options;
    const { rejected, cause } = await deliver(points, (batch) => write(batch, signal));
    if (rejected > 0) log.warn(`InfluxDB refused ${plural(rejected, 'point')} for good: ${cause}`);
    return rejected;
  }

  #advance(reached: Cursor, rejected: number): void {
    this.#cursor = { ...reached, rejected: this.#cursor.rejected + rejected };
    this.#options.store.setNote(this.#note, this.#cursor);
  }

  /** Moves `cursor` past the points that it returns. */
  async #queuedPoints(cursor: Cursor): Promise<Point[]> {
    const { readings, findings, episodes } = await this.#options.store.rowsAfter(cursor, BATCH_ROWS);
    const points: Point[] = [];
    for (const { id, reading } of readings) {
      points.push(readingPoint(reading));
      cursor.reading = id;
    }
    for (const { revision, changedMs, finding } of findings) {
      points.push(findingPoint(finding, 'state', changedMs));
      if (finding.onset) points.push(findingPoint(finding, 'onset', Date.parse(finding.onset)));
      cursor.finding = revision;
    }
    for (const episode of episodes) {
      points.push(episodePoint(episode));
      cursor.episode = episode.id;
    }
    return points;
  }
}
