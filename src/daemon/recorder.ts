import type { Logger } from 'pino';
import { Detectors } from '../detect/detectors.js';
import { messageOf } from '../model/errors.js';
import type { Episode, Finding } from '../model/finding.js';
import type { Reading } from '../model/reading.js';
import { summaryOf } from '../outputs/impact.js';
import type { LiveStore } from '../store/live-store.js';
import { asStored, type StoredReading } from '../store/readings.js';
import type { Checkpoint } from '../store/store.js';

/** Runs the detectors on each reading as it will be stored, so that they see just what `export` gives. */
export class Recorder {
  detectors = new Detectors(undefined, true);
  namesOf: (drive: string | null) => Pick<Finding, 'label' | 'device'> = () => ({});
  readonly #store: LiveStore;
  readonly #log: Logger;
  /** `incomplete`: the stored readings could not all be read, so the detectors judge with what they have seen. */
  #phase: 'replaying' | 'judging' | 'incomplete' = 'replaying';
  #replays = 0;
  #replay: Promise<void> = Promise.resolve();

  constructor(store: LiveStore, log: Logger) {
    this.#store = store;
    this.#log = log;
    store.checkpointSource = () => (this.#phase === 'judging' ? this.detectors.state : undefined);
    store.on('replaced', () => this.start());
    store.on('decided', () => this.#saveNews());
    store.on('fault', () => !store.fault && this.#phase === 'incomplete' && this.start());
  }

  /**
   * Loads the detectors' checkpoint and replays the readings that were stored after it. A long replay, as after an
   * upgrade, continues after this has resolved. New readings are stored meanwhile, and judged when the replay ends.
   */
  start(): Promise<void> {
    this.#phase = 'replaying';
    return new Promise((resolve) => {
      this.#replay = this.#replayStored(++this.#replays, resolve).finally(resolve);
    });
  }

  untilReplayed(): Promise<void> {
    return this.#replay;
  }

  /** The readings of a comparison are stored together or not at all. */
  record(...readings: Reading[]): void {
    for (const reading of readings) this.#log.debug(reading, 'reading');
    const complete = readings.map((reading) => asStored({ ...reading, ...this.detectors.figuresFor(reading) }));
    this.#store.add(complete);
    if (this.#phase === 'replaying') return;
    for (const reading of complete) this.detectors.observe(reading);
    this.#saveNews();
  }

  /** Saves and logs findings that do not come from the detectors, such as those of the self-check. */
  report(findings: readonly Finding[]): void {
    this.#save(findings, []);
  }

  /** Judges a drive's comparison or round, now that it is complete. */
  conclude(drive?: Pick<Reading, 'host' | 'drive'>): void {
    if (this.#phase === 'replaying') return;
    this.detectors.conclude(drive);
    this.#saveNews();
  }

  closeUnless(isWatched: (finding: Finding) => boolean): void {
    if (this.#phase === 'replaying') return;
    for (const finding of this.detectors.activeFindings())
      if (!isWatched(finding)) this.detectors.abandon(finding, Date.now());
    this.#saveNews();
  }

  /** Judges any unfinished comparison or round, and cancels a replay that is under way. */
  close(): void {
    this.conclude();
    this.#replays++;
  }

  /**
   * Replays the stored readings to rebuild the detectors' state, which is only a cache. The store is the authority on
   * findings, so once the replay has passed the readings that predate it, the detectors adopt the stored findings.
   */
  async #replayStored(replay: number, onLong: () => void): Promise<void> {
    const store = this.#store;
    const oldToId = store.lastRows().reading;
    let [seenId, pages, isAdopted] = [0, 0, false];
    const adopt = (): void => {
      if (isAdopted) return;
      isAdopted = true;
      this.detectors.conclude();
      this.detectors.follow(store.decisions(), oldToId);
      this.detectors.adopt(store.findings.all(), Date.now());
    };
    try {
      const checkpoint = await store.writer.ask<Checkpoint | null>({ kind: 'checkpoint' });
      if (replay !== this.#replays) return;
      this.detectors = new Detectors(checkpoint?.state, true);
      for (seenId = checkpoint?.readingId ?? 0; seenId < store.lastRows().reading; pages++) {
        if (pages === 1) this.#log.info('going over the stored readings; new ones are judged when that is done');
        if (pages === 1) onLong();
        const lastId = store.lastRows().reading;
        const page = await store.writer.ask<StoredReading[]>({ kind: 'readings', afterId: seenId });
        if (replay !== this.#replays) return;
        const decisions = store.decisions();
        // Readings that were stored after `lastId` may still be in the backlog too, and would be observed twice.
        for (const { id, reading } of page.filter(({ id }) => id <= lastId)) {
          if (id > oldToId) adopt();
          this.detectors.follow(decisions, id - 1);
          this.detectors.observe(reading);
        }
        if (!isAdopted) this.detectors.takeNews();
        seenId = Math.min(lastId, page.at(-1)?.id ?? lastId);
      }
      this.#phase = 'judging';
      if (pages > 0) store.requestCheckpoint();
      if (pages > 1) this.#log.info('the stored readings have been replayed');
    } catch (error) {
      if (replay !== this.#replays) return;
      this.#phase = 'incomplete';
      this.#log.warn(`not all stored readings could be replayed (${messageOf(error)}); judging without the rest`);
    }
    adopt();
    for (const reading of store.backlog.all()) this.detectors.observe(reading);
    this.#saveNews();
  }

  #saveNews(): void {
    if (this.#phase === 'replaying') return;
    this.detectors.follow(this.#store.decisions(), this.#store.lastRows().reading);
    const { findings, episodes } = this.detectors.takeNews();
    this.#save(findings, episodes);
  }

  #save(news: readonly Finding[], episodes: readonly Episode[]): void {
    const findings = news.map((finding) => {
      const { label = finding.label, device = finding.device } = this.namesOf(finding.drive);
      return { ...finding, label, device };
    });
    for (const finding of findings.filter(({ id, status }) => this.#store.findings.get(id)?.status !== status)) {
      if (finding.status === 'active') this.#log.warn({ finding }, `${finding.kind}: ${finding.summary}`);
      else this.#log.info({ finding }, `resolved, ${finding.kind}: ${summaryOf(finding)}`);
    }
    this.#store.findings.save(findings, episodes, Date.now());
  }
}
