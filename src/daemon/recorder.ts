import { setImmediate, setTimeout } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Detectors } from '../detect/detectors.js';
import { messageOf } from '../model/errors.js';
import type { Episode, Finding } from '../model/finding.js';
import type { Reading } from '../model/reading.js';
import type { Problems } from '../outputs/problems.js';
import { pushRecent } from '../stats/summary.js';
import { isDamage } from '../store/database.js';
import type { Store } from '../store/store.js';

export const STORE_TOPIC = 'the state folder';
/** A start after a crash replays at most this many readings. */
const CHECKPOINT_READINGS = 2000;
/** While the disk is full, this many readings wait in memory: nearly two days of one drive's. */
const MAX_WAITING_READINGS = 10_000;
const RETRY_MS = 10_000;

type LabelOf = (drive: string | null) => string | undefined;

/** Stores each reading and then runs the detectors on what was stored, so that they see just what `export` gives. */
export class Recorder {
  readonly detectors: Detectors;
  lastReadingMs: number | undefined;
  readonly #store: Store;
  readonly #problems: Problems;
  readonly #log: Logger;
  readonly #labelOf: LabelOf;
  #seenId: number;
  #checkpointId: number;
  /** Set while the detectors go over the readings that were stored before this start, up to the one with this id. */
  #replayToId: number | undefined;
  #isClosed = false;
  readonly #waiting: Reading[] = [];
  /** The detectors have seen the waiting readings, so they must not see them again once they are stored. */
  #isAheadOfStore = false;

  constructor(store: Store, problems: Problems, log: Logger, labelOf: LabelOf = (): undefined => undefined) {
    this.#labelOf = labelOf;
    const checkpoint = store.checkpoint();
    this.detectors = new Detectors(checkpoint?.state, true);
    this.#store = store;
    this.#problems = problems;
    this.#log = log;
    this.#seenId = this.#checkpointId = checkpoint?.readingId ?? 0;
    this.lastReadingMs = store.readings.after(store.readings.lastId() - 1)[0]?.reading.time;
    this.#replayToId = store.readings.lastId();
    this.#attempt(() => this.#replayPage());
  }

  /** Finishes a replay that is longer than a page, as after an upgrade. Readings are stored meanwhile, and judged afterwards. */
  async rebuild(): Promise<void> {
    if (this.#replayToId === undefined) return;
    this.#log.info('going over the stored readings; new ones are judged when that is done');
    while (this.#replayToId !== undefined && !this.#isClosed) {
      const isReadable = this.#attempt(() => this.#replayPage());
      await (isReadable ? setImmediate() : setTimeout(RETRY_MS, undefined, { ref: false }));
    }
    if (!this.#isClosed) this.#log.info('the stored readings have been gone over');
  }

  /** The readings of a comparison are stored together or not at all. */
  record(...readings: Reading[]): void {
    for (const reading of readings) this.#log.debug(reading, 'reading');
    if (this.#isClosed) return;
    const complete = readings.map((reading) => ({
      ...reading,
      baseline_mb_per_s: this.detectors.baselineFor(reading),
    }));
    for (const reading of complete) pushRecent(this.#waiting, reading, MAX_WAITING_READINGS);
    const isStored = this.#attempt(() => this.#storeWaiting());
    // Passive readings go on even when every read is stuck.
    if (isStored) this.lastReadingMs = readings.findLast(({ mode }) => mode !== 'passive')?.time ?? this.lastReadingMs;
    // A full disk must not blind the monitor.
    if (this.#replayToId === undefined && (!isStored || this.#isAheadOfStore)) {
      for (const reading of complete) this.detectors.observe(reading);
      this.#isAheadOfStore = !isStored;
      this.#seenId = this.#store.readings.lastId();
    }
    this.#attempt(() => this.#detect());
  }

  /** Saves and logs findings that are not the detectors'. */
  report(findings: readonly Finding[]): void {
    if (!this.#isClosed) this.#attempt(() => this.#save(findings, []));
  }

  /** Judges a drive's comparison or round, now that it is complete. */
  conclude(drive?: Pick<Reading, 'host' | 'drive'>): void {
    if (this.#replayToId !== undefined || this.#isClosed) return;
    this.detectors.conclude(drive);
    this.#attempt(() => this.#saveNews());
  }

  closeUnless(isWatched: (finding: Finding) => boolean): void {
    const abandoned = this.detectors.activeFindings().filter((finding) => !isWatched(finding));
    if (abandoned.length === 0 || this.#replayToId !== undefined) return;
    for (const finding of abandoned) this.detectors.abandon(finding, Date.now());
    this.#attempt(() => this.#saveNews());
  }

  close(): void {
    this.conclude();
    this.#isClosed = true;
    this.#attempt(() => {
      this.#storeWaiting();
      if (this.#isAheadOfStore) this.#seenId = this.#store.readings.lastId();
      this.#saveCheckpoint();
    });
  }

  #storeWaiting(): void {
    this.#store.saveKeptNotes();
    this.#store.transaction(() => {
      for (const reading of this.#waiting) this.#store.readings.add(reading);
    });
    this.#waiting.length = 0;
  }

  #attempt(work: () => void): boolean {
    try {
      work();
      if (this.#waiting.length === 0) this.#problems.clear(STORE_TOPIC);
      return true;
    } catch (error) {
      const remedy = isDamage(error) ? '; restore the database, or move it aside' : '';
      this.#problems.set(STORE_TOPIC, `new readings are not being stored (${messageOf(error)})${remedy}`);
      return false;
    }
  }

  /** A replay tells nothing: a finding's identity is the store's, and the detectors' state is only a cache. */
  #replayPage(): void {
    const page = this.#store.readings.after(this.#seenId).filter(({ id }) => id <= (this.#replayToId ?? 0));
    this.#observe(page);
    this.detectors.takeNews();
    if (page.length > 0 && this.#seenId !== this.#replayToId) return;
    this.detectors.conclude();
    this.detectors.follow(this.#store.decisions(), this.#replayToId ?? 0);
    this.detectors.adopt(this.#store.findings.matching({}), Date.now());
    this.#replayToId = undefined;
    this.#detect();
  }

  #detect(): void {
    if (this.#replayToId !== undefined) return;
    for (const page of this.#store.readings.pagesAfter(this.#seenId)) this.#observe(page);
    this.#saveNews();
    if (this.#seenId - this.#checkpointId >= CHECKPOINT_READINGS) this.#saveCheckpoint();
  }

  #observe(page: readonly { id: number; reading: Reading }[]): void {
    const decisions = this.#store.decisions();
    for (const { id, reading } of page) {
      this.detectors.follow(decisions, id - 1);
      this.#seenId = id;
      this.detectors.observe(reading);
    }
  }

  #saveNews(): void {
    this.detectors.follow(this.#store.decisions(), this.#store.readings.lastId());
    const { findings, episodes } = this.detectors.takeNews();
    this.#save(findings, episodes);
  }

  #save(news: readonly Finding[], episodes: readonly Episode[]): void {
    const findings = news.map((finding) => ({ ...finding, label: this.#labelOf(finding.drive) ?? finding.label }));
    try {
      for (const finding of findings.filter(({ id, status }) => this.#store.findings.get(id)?.status !== status)) {
        if (finding.status === 'active') this.#log.warn({ finding }, `${finding.kind}: ${finding.summary}`);
        else this.#log.info({ finding }, `resolved, ${finding.kind}: ${finding.summary}`);
      }
    } finally {
      this.#store.findings.save(findings, episodes, Date.now());
    }
  }

  #saveCheckpoint(): void {
    this.#store.setCheckpoint({ readingId: this.#seenId, state: this.detectors.state });
    this.#checkpointId = this.#seenId;
  }
}
