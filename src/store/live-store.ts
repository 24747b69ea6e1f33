import { randomBytes } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import type { DetectorState } from '../detect/detectors.js';
import type { Decision } from '../model/decision.js';
import { codeOf, messageOf } from '../model/errors.js';
import type { Reading } from '../model/reading.js';
import { Backlog } from './backlog.js';
import { LiveFindings } from './live-findings.js';
import { LiveNotes } from './live-notes.js';
import { runMaintenance } from './maintenance.js';
import type { Note } from './note.js';
import { type Cursor, DECISIONS_NOTE, databasePath, type Rows } from './store.js';
import { HUNG, WriterLink } from './writer-link.js';
import type { Batch, Known, Synced } from './writer-protocol.js';

/** The seconds between checks for other processes' changes to the database, and between retries of a failed write. */
const POLL_S = 2;
/**
 * How long other processes may keep the database locked before that is a fault. `status --check` allows five minutes.
 */
const LOCKED_S = { usual: 10, compacting: 240 };
const LAST_TRIES = 3;
/** A start after a crash replays at most this many readings. */
const CHECKPOINT_READINGS = 2000;
const RANGE_KEY_BYTES = 32;

/**
 * The daemon's view of the store. Findings and notes are held in memory, and writes go in order through the writer
 * process, so that no synchronous call waits for the state disk or throws because of it.
 */
export class LiveStore extends EventEmitter<{ fault: []; notice: [text: string]; replaced: []; decided: [] }> {
  readonly findings = new LiveFindings(
    (name) => this.note(name),
    () => this.#syncSoon(),
  );
  readonly backlog = new Backlog();
  readonly writer = new WriterLink(() => this.#tick());
  stateDir: string;
  /** Why nothing can be stored just now. */
  fault: string | undefined;
  /**
   * The time of the last stored reading that read the drive. Passive readings do not count, since they go on even when
   * every read is stuck.
   */
  lastReadingMs: number | undefined;
  /** Gives the detectors' state, unless they have not seen every reading. */
  checkpointSource: () => DetectorState | undefined = () => undefined;
  readonly #notes = new LiveNotes();
  #known: Known = { last: { reading: 0, finding: 0, episode: 0 }, decisions: 0, mountPoint: undefined };
  #drives = new Set<string | null>();
  #rangeKey: { bytes: Uint8Array; isUsed: boolean } | undefined;
  #uncheckpointed = 0;
  #syncing: Promise<void> | undefined;
  #phase: 'opening' | 'open' | 'closing' = 'opening';
  #idleS = 0;
  /** For how long writes have met another process's lock. */
  #lockedS: number | undefined;
  #isCompacting = false;

  constructor(stateDir: string) {
    super();
    this.stateDir = stateDir;
  }

  /** Locks the state folder and loads the database, or throws why not. Only `giveUp` ends the wait for a hung disk. */
  async open(giveUp: AbortSignal): Promise<void> {
    const opened = this.writer.send<Synced>({ kind: 'sync', stateDir: this.stateDir });
    const gaveUp = once(giveUp, 'abort').then(() => Promise.reject(new Error(`cannot use ${this.stateDir}: ${HUNG}`)));
    this.#follow(await Promise.race([opened, gaveUp]));
    this.#phase = 'open';
  }

  /**
   * Switches to another state folder, which receives all the findings, notes and unsaved readings that are in memory.
   */
  moveTo(stateDir: string): void {
    this.stateDir = stateDir;
    this.#known = { ...this.#known, mountPoint: undefined };
    this.writer.dismiss();
  }

  note<Value>(name: Note<Value>): Value | undefined {
    return this.#notes.get(name);
  }

  setNote<Value>(name: Note<Value>, value: NoInfer<Value>): void {
    this.#notes.set(name, value);
    this.#syncSoon();
  }

  decisions(): Decision[] {
    return this.note(DECISIONS_NOTE) ?? [];
  }

  /** Queues readings for the writer process. They are stored together or not at all. */
  add(readings: readonly Reading[]): void {
    this.backlog.add(readings);
    this.#uncheckpointed += readings.length;
    for (const { drive } of readings) this.#drives.add(drive ?? null);
    this.#syncSoon();
  }

  /** Saves the detectors' state with the next write. */
  requestCheckpoint(): void {
    this.#uncheckpointed = CHECKPOINT_READINGS;
  }

  hasReadingsOf(drive: string): boolean {
    return this.#drives.has(drive);
  }

  /** The ids of the last rows that are on the disk. Unsaved rows do not count. */
  lastRows(): Cursor {
    return this.#known.last;
  }

  /** Up to `limit` stored rows of each kind after `cursor`. Returns none while the state disk hangs or fails. */
  async rowsAfter(cursor: Cursor, limit: number): Promise<Rows> {
    const none = { readings: [], findings: [], episodes: [] };
    const isBehind = (['reading', 'finding', 'episode'] as const).some((key) => cursor[key] < this.#known.last[key]);
    if (!isBehind) return none;
    return this.writer.ask<Rows>({ kind: 'rows', cursor, limit }).catch(async (error: unknown) => {
      await this.flush();
      if (this.fault || this.writer.isHung) return none;
      throw error;
    });
  }

  /** The secret with which the contents of a device's ranges are hashed. */
  rangeKey(): Uint8Array {
    this.#rangeKey = { bytes: this.#rangeKey?.bytes ?? randomBytes(RANGE_KEY_BYTES), isUsed: true };
    return this.#rangeKey.bytes;
  }

  /** Compacts the database. Writes wait in memory meanwhile, and a longer wait than usual is allowed before a fault. */
  async compact(signal: AbortSignal): Promise<void> {
    this.#isCompacting = true;
    await runMaintenance('compact', databasePath(this.stateDir), signal).finally(() => {
      [this.#isCompacting, this.#lockedS] = [false, undefined];
    });
  }

  /** Waits until all is written, or until that has failed or the disk hangs. */
  async flush(): Promise<void> {
    // A write that is under way may have missed the latest changes.
    await this.writer.unlessHung(Promise.resolve(this.#syncing).then(() => this.#sync())).catch(() => undefined);
  }

  /** Never throws. What could not be stored is left in `backlog`. */
  async close(): Promise<void> {
    const wasOpen = this.#phase === 'open';
    this.#phase = 'closing';
    if (wasOpen) {
      this.requestCheckpoint();
      for (let tries = 0; tries < LAST_TRIES && (tries === 0 || this.#hasUnsaved()); tries++) await this.flush();
      // Send the whole backlog to a hung writer process. It stores it when the disk returns, provided that the IPC
      // channel can hold it and the process is not killed.
      if (this.writer.isHung) this.#send({ ...this.#batch(), readings: this.backlog.all() }).catch(() => undefined);
      await this.writer.ask({ kind: 'close' }).catch(() => undefined);
    }
    this.writer.close();
  }

  #tick(): void {
    if (this.#lockedS !== undefined) this.#lockedS++;
    if (this.writer.isHung) this.#setFault(HUNG);
    if (this.#phase === 'open' && ++this.#idleS >= POLL_S) void this.#sync();
  }

  #syncSoon(): void {
    // The write waits for `setImmediate`, so that readings and the findings that they raise go in one transaction.
    if (this.#phase === 'open' && !this.fault) setImmediate(() => this.#hasUnsaved() && this.#sync());
  }

  #hasUnsaved(): boolean {
    return this.backlog.count > 0 || this.#notes.hasUnsaved() || this.findings.hasUnsaved();
  }

  #sync(): Promise<void> {
    this.#syncing ??= this.#writeAll().finally(() => {
      [this.#syncing, this.#idleS] = [undefined, 0];
    });
    return this.#syncing;
  }

  async #writeAll(): Promise<void> {
    let inherits = false;
    do {
      const readings = this.backlog.offer();
      const isDue = this.#uncheckpointed >= CHECKPOINT_READINGS && readings.length === this.backlog.count;
      const checkpoint = isDue ? this.checkpointSource() : undefined;
      const batch = checkpoint || this.#hasUnsaved() ? { ...this.#batch(), readings, checkpoint } : undefined;
      const synced: Synced | undefined = await this.#send(batch, inherits).catch((error) => void this.#fail(error));
      if (!synced) return;
      if (batch && synced.outcome === 'written') this.#markSaved(batch);
      this.#follow(synced);
      if (inherits && synced.outcome === 'written') this.emit('replaced');
      inherits = synced.outcome === 'replaced';
      this.#lockedS = undefined;
      if (synced.outcome === 'written') this.#setFault(undefined);
    } while (inherits || this.#hasUnsaved());
  }

  #batch(): Omit<Batch, 'readings'> {
    return { ...this.findings.unsaved(), notes: this.#notes.unsaved() };
  }

  #send(batch: Batch | undefined, inherits = false): Promise<Synced> {
    return this.writer.send({
      ...{ kind: 'sync', stateDir: this.stateDir, known: this.#known, batch, isUrgent: this.#phase === 'closing' },
      rangeKey: this.#rangeKey?.isUsed ? this.#rangeKey.bytes : undefined,
      inheritance: inherits ? { findings: this.findings.stored(), notes: this.#notes.stored() } : undefined,
    });
  }

  #markSaved(batch: Batch): void {
    this.backlog.markOfferStored();
    this.findings.markSaved(batch);
    this.#notes.markSaved(batch.notes);
    this.lastReadingMs = batch.readings.findLast(({ mode }) => mode !== 'passive')?.time ?? this.lastReadingMs;
    if (batch.checkpoint) this.#uncheckpointed = this.backlog.count;
  }

  #follow({ known, findings, contents, notice }: Synced): void {
    const decisionsBefore = this.#known.decisions;
    this.#known = known;
    this.findings.follow(findings, known.last.finding, contents !== undefined);
    if (notice) this.emit('notice', notice);
    if (!contents) return;
    this.#notes.follow(contents.notes);
    this.#drives = new Set([...contents.drives, ...this.backlog.all().map(({ drive }) => drive ?? null)]);
    this.lastReadingMs ??= contents.lastReadingMs;
    if (contents.rangeKey?.length === RANGE_KEY_BYTES) this.#rangeKey ??= { bytes: contents.rangeKey, isUsed: false };
    const decided = this.decisions().slice(decisionsBefore);
    for (const decision of decided) if ('forgotten' in decision) this.findings.forget(decision.forgotten);
    if (decided.length > 0) this.emit('decided');
  }

  #fail(error: unknown): void {
    if (codeOf(error)?.startsWith('SQLITE_BUSY')) {
      this.#lockedS ??= 0;
      if (this.#lockedS < (this.#isCompacting ? LOCKED_S.compacting : LOCKED_S.usual)) return;
    }
    this.#setFault(codeOf(error) === 'SQLITE_FULL' ? 'its disk is full' : messageOf(error));
  }

  #setFault(fault: string | undefined): void {
    if (fault === this.fault) return;
    this.fault = fault;
    this.emit('fault');
  }
}
