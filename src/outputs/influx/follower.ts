import type { Logger } from 'pino';
import type { InfluxSettings } from '../../config/settings.js';
import type { Health } from '../../model/health.js';
import type { Store } from '../../store/store.js';
import type { Status } from '../status.js';
import { destinationOf, type Write } from './client.js';
import { type Channel, deliver } from './deliver.js';
import { episodePoint, findingPoint, healthPoint, type Point, readingPoint, statusPoints } from './points.js';

/** The last of each kind that the server has acknowledged. */
interface Cursor {
  reading: number;
  finding: number;
  episode: number;
  rejected: number;
}

export interface FollowerOptions {
  settings: InfluxSettings;
  store: Store;
  write: Write;
  host: string;
  status(): Status;
  statusEveryMs: number;
  log: Logger;
}

const BATCH_ROWS = 2000;

export function influxCursorNote(settings: InfluxSettings): string {
  return `influxdb ${destinationOf(settings)}`;
}

/** Follows the store with a cursor that moves only on an acknowledged write. Sending a point twice is harmless. */
export class InfluxFollower {
  readonly #options: FollowerOptions;
  readonly #note: string;
  #cursor: Cursor;
  #statusDueMs = 0;

  constructor(options: FollowerOptions) {
    this.#options = options;
    this.#note = influxCursorNote(options.settings);
    this.#cursor = options.store.note<Cursor>(this.#note) ?? { reading: 0, finding: 0, episode: 0, rejected: 0 };
  }

  health(): NonNullable<Health['influxdb']> {
    const { reading, rejected } = this.#cursor;
    return { backlog_readings: this.#options.store.readings.lastId() - reading, rejected_points: rejected };
  }

  /** Sends all that the server does not have yet. Throws if it has to be tried again. */
  async catchUp(signal: AbortSignal, isLast = false): Promise<void> {
    if (isLast) this.#statusDueMs = 0;
    while (await this.#sendBatch(signal));
  }

  async #sendBatch(signal: AbortSignal): Promise<boolean> {
    const { store, write, host, status, statusEveryMs, log } = this.#options;
    const next = { ...this.#cursor };
    const points = this.#queuedPoints(next);
    const hasQueued = points.length > 0;
    const isStatusDue = performance.now() >= this.#statusDueMs;
    if (isStatusDue) points.push(...statusPoints(status(), host, Date.now()));
    if (points.length === 0) return false;
    let refusal: string | undefined;
    const channel: Channel = {
      write: (batch) => write(batch, signal),
      goodPoint: () => healthPoint(status(), host, Date.now()),
      onRejected(count, cause): void {
        next.rejected += count;
        refusal = cause;
      },
    };
    await deliver(points, channel);
    if (refusal) log.warn(`InfluxDB refused ${next.rejected - this.#cursor.rejected} points for good: ${refusal}`);
    if (isStatusDue) this.#statusDueMs = performance.now() + statusEveryMs;
    if (hasQueued || refusal) store.setNote(this.#note, next);
    this.#cursor = next;
    return hasQueued;
  }

  /** Moves `cursor` past the points that it returns. */
  #queuedPoints(cursor: Cursor): Point[] {
    const { store } = this.#options;
    const points: Point[] = [];
    for (const { id, reading } of store.readings.after(cursor.reading, BATCH_ROWS)) {
      points.push(readingPoint(reading));
      cursor.reading = id;
    }
    for (const { revision, changedMs, finding } of store.findings.changedAfter(cursor.finding, BATCH_ROWS)) {
      points.push(findingPoint(finding, 'state', changedMs));
      if (finding.onset) points.push(findingPoint(finding, 'onset', Date.parse(finding.onset)));
      cursor.finding = revision;
    }
    for (const episode of store.findings.episodesAfter(cursor.episode, BATCH_ROWS)) {
      points.push(episodePoint(episode));
      cursor.episode = episode.id;
    }
    return points;
  }
}
