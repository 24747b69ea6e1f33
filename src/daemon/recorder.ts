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

/** Stores each reading and then runs the detectors on what was stored, so that they see just what `export` gives. */
export class Recorder {
  readonly detectors: Detectors;
  lastReadingMs: number | undefined;
  readonly #store: Store;
  readonly #problems: Problems;
  readonly #log: Logger;
  #seenId: number;
  #checkpointId: number;
  #isClosed = false;
  readonly #waiting: Reading[] = [];
  readonly #unsaved = { findings: new Map<string, Finding>(), episodes: [] as Episode[] };

  constructor(store: Store, problems: Problems, log: Logger) {
    const checkpoint = store.checkpoint();
    this.detectors = new Detectors(checkpoint?.state);
    this.#store = store;
    this.#problems = problems;
    this.#log = log;
    this.#seenId = this.#checkpointId = checkpoint?.readingId ?? 0;
    this.lastReadingMs = store.readings.after(store.readings.lastId() - 1)[0]?.reading.time;
    this.#attempt(() => this.#detect());
  }

  record(reading: Reading): void {
    this.#log.debug(reading, 'reading');
    if (this.#isClosed) return;
    pushRecent(
      this.#waiting,
      { ...reading, baseline_mb_per_s: this.detectors.baselineFor(reading) },
      MAX_WAITING_READINGS,
    );
    this.#attempt(() => {
      for (let [next] = this.#waiting; next; [next] = this.#waiting) {
        this.#store.readings.add(next);
        this.#waiting.shift();
      }
      // Passive readings go on even when every read is stuck.
      if (reading.mode !== 'passive') this.lastReadingMs = reading.time;
      this.#detect();
    });
  }

  /** The checkpoint goes with it, since no stored reading would close them again after a crash. */
  closeUnless(isWatched: (finding: Finding) => boolean): void {
    const open = [...this.detectors.state.openFindings.values()];
    const abandoned = open.filter((finding) => finding.status === 'active' && !isWatched(finding));
    if (abandoned.length === 0) return;
    for (const finding of abandoned) this.detectors.abandon(finding, Date.now());
    this.#attempt(() => {
      this.#saveNews();
      this.#saveCheckpoint();
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#attempt(() => {
      this.#saveNews();
      this.#saveCheckpoint();
    });
  }

  #attempt(work: () => void): void {
    try {
      work();
      this.#problems.clear(STORE_TOPIC);
    } catch (error) {
      const remedy = isDamage(error) ? '; restore the database, or move it aside' : '';
      this.#problems.set(STORE_TOPIC, `new readings are not being stored (${messageOf(error)})${remedy}`);
    }
  }

  #detect(): void {
    for (const page of this.#store.readings.pagesAfter(this.#seenId)) {
      for (const { id, reading } of page) {
        this.#seenId = id;
        this.detectors.observe(reading);
      }
    }
    this.#saveNews();
    if (this.#seenId - this.#checkpointId >= CHECKPOINT_READINGS) this.#saveCheckpoint();
  }

  #saveNews(): void {
    const news = this.detectors.takeNews();
    const { findings, episodes } = this.#unsaved;
    for (const finding of news.findings) findings.set(finding.id, finding);
    for (const episode of news.episodes) episodes.push(episode);
    if (findings.size + episodes.length === 0) return;
    const turned = [...findings.values()].filter(({ id, status }) => this.#store.findings.get(id)?.status !== status);
    this.#store.findings.save([...findings.values()], episodes, Date.now());
    findings.clear();
    episodes.length = 0;
    for (const finding of turned) {
      if (finding.status === 'active') this.#log.warn({ finding }, `${finding.kind}: ${finding.summary}`);
      else this.#log.info({ finding }, `resolved, ${finding.kind}: ${finding.summary}`);
    }
  }

  #saveCheckpoint(): void {
    this.#store.setCheckpoint({ readingId: this.#seenId, state: this.detectors.state });
    this.#checkpointId = this.#seenId;
  }
}
