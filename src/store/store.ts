import { statSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { DETECTOR_STATE_VERSION, type DetectorState } from '../detect/detectors.js';
import type { Decision } from '../model/decision.js';
import { causeOf, codeOf } from '../model/errors.js';
import type { Finding } from '../model/finding.js';
import { formatTime } from '../model/units.js';
import {
  checkIntegrity,
  type Database,
  enterWalMode,
  openAgain,
  openForWriting,
  openReadOnly,
  type Space,
  spaceOf,
  versionOf,
} from './database.js';
import { FindingTable, type StoredEpisode, type StoredFinding } from './findings.js';
import { deleteReadingsOf } from './forget.js';
import { History } from './history.js';
import { runMaintenance } from './maintenance.js';
import type { Note, Notes } from './note.js';
import { noteNamed } from './note.js';
import { ReadingTable, type StoredReading } from './readings.js';
import { RollupTable } from './rollups.js';
import { thin } from './thinning.js';

export interface Checkpoint {
  /** The last reading that the state has seen. */
  readingId: number;
  state: DetectorState;
}

/** A position in the history: the id of a reading, the revision of a finding and the id of an episode. */
export interface Cursor {
  reading: number;
  finding: number;
  episode: number;
}

export interface Rows {
  readings: StoredReading[];
  findings: StoredFinding[];
  episodes: StoredEpisode[];
}

/** What an output needs of a `Store`, or of the daemon's `LiveStore`. */
export interface FollowedStore extends Notes {
  findings: Pick<FindingTable, 'get' | 'active' | 'current' | 'resolvedAfter' | 'lastRevision'> & {
    /** Whether any finding has unsaved changes, which have no revision yet. */
    hasUnsaved?(): boolean;
  };
  lastRows(): Cursor;
  rowsAfter(cursor: Cursor, limit: number): Rows | Promise<Rows>;
}

export const DECISIONS_NOTE = noteNamed<Decision[]>('decisions');

export function databasePath(stateDir: string): string {
  return join(stateDir, 'ssdwatch.db');
}

/** The history database. It is also the outputs' only queue: each follows it with a cursor. */
export class Store {
  readonly readings: ReadingTable;
  readonly findings: FindingTable;
  readonly rollups: RollupTable;
  readonly history: History;
  readonly #database: Database;

  private constructor(database: Database) {
    this.#database = database;
    this.readings = new ReadingTable(database);
    this.findings = new FindingTable(database);
    this.rollups = new RollupTable(database);
    this.history = new History(database);
  }

  static forWriting(stateDir: string, busyTimeoutMs?: number): Store {
    const database = openForWriting(databasePath(stateDir));
    if (busyTimeoutMs !== undefined) database.pragma(`busy_timeout = ${busyTimeoutMs}`);
    return new Store(database);
  }

  /** For a history that is only to be looked at. SQLite spills it to a temporary file that has no name. */
  static temporary(): Store {
    return new Store(openForWriting(''));
  }

  /** A reader that skips the checks, for a database that the daemon has open. */
  static forQueries(stateDir: string): Store {
    return new Store(openAgain(databasePath(stateDir)));
  }

  /** Undefined if nothing has been stored in this folder yet. */
  static forReading(stateDir: string): Store | undefined {
    const path = databasePath(stateDir);
    try {
      statSync(path);
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return undefined;
      throw new Error(`cannot read ${path}: ${causeOf(error)}`);
    }
    const database = openReadOnly(path);
    if (versionOf(database) > 0) return new Store(database);
    database.close();
    return undefined;
  }

  transaction(work: () => void): void {
    // IMMEDIATE takes the write lock first. A transaction that began by reading could not wait for another writer.
    this.#database.transaction(work).immediate();
  }

  /** Other processes' writes do not show while `read` runs. */
  atOneMoment<T>(read: () => T): T {
    return this.#database.transaction(read)();
  }

  /** Changes when another connection has written. */
  dataVersion(): number {
    return this.#database.pragma('data_version', { simple: true }) as number;
  }

  lastRows(): Cursor {
    const { readings, findings } = this;
    return { reading: readings.lastId(), finding: findings.lastRevision(), episode: findings.lastEpisodeId() };
  }

  /** Up to `limit` of each kind. */
  rowsAfter({ reading, finding, episode }: Cursor, limit: number): Rows {
    return {
      readings: this.readings.after(reading, limit),
      findings: this.findings.changedAfter(finding, limit),
      episodes: this.findings.episodesAfter(episode, limit),
    };
  }

  /** Names, and values as JSON. */
  allNotes(): [string, string][] {
    return this.#database.prepare<[], [string, string]>('SELECT name, json FROM notes').raw().all();
  }

  note<Value>(name: Note<Value>): Value | undefined {
    const json = this.#database.prepare<[string], string>('SELECT json FROM notes WHERE name = ?').pluck().get(name);
    return json === undefined ? undefined : JSON.parse(json);
  }

  setNote<Value>(name: Note<Value>, value: NoInfer<Value>): void {
    this.#database.prepare('INSERT OR REPLACE INTO notes VALUES (?, ?)').run(name, JSON.stringify(value));
  }

  /** The detectors' saved state. Undefined if there is none that this version can load. */
  checkpoint(): Checkpoint | undefined {
    const sql = 'SELECT reading_id AS readingId, state FROM detector_state WHERE version = ?';
    const row = this.#database.prepare<[number], { readingId: number; state: Buffer }>(sql).get(DETECTOR_STATE_VERSION);
    try {
      return row && { readingId: row.readingId, state: deserialize(row.state) };
    } catch {
      // A newer Node serialized the state, in a format that this one cannot read.
      return undefined;
    }
  }

  setCheckpoint({ readingId, state }: Checkpoint): void {
    this.transaction(() => {
      this.#database.exec('DELETE FROM detector_state');
      const insert = this.#database.prepare('INSERT INTO detector_state VALUES (?, ?, ?)');
      insert.run(DETECTOR_STATE_VERSION, readingId, serialize(state));
    });
  }

  decisions(): Decision[] {
    return this.note(DECISIONS_NOTE) ?? [];
  }

  /** Resolves a finding as accepted, at once. The daemon's detectors apply the stored decision later. */
  accept(finding: Finding, nowMs: number): Finding {
    const resolved: Finding = {
      ...finding,
      recovering: undefined,
      status: 'resolved',
      resolved_at: formatTime(nowMs),
      resolution: 'accepted',
    };
    this.#decide({ accepted: resolved }, () => this.findings.save([resolved], [], nowMs));
    return this.findings.get(finding.id) ?? resolved;
  }

  /**
   * Deletes all that is stored of a drive, and returns how many readings that was. If it is cut short, it can be run
   * again.
   */
  forget(drive: string): Promise<number> {
    this.#decide({ forgotten: drive }, () => {
      this.findings.deleteDrive(drive);
      const deleteNotes = this.#database.prepare(
        "DELETE FROM notes WHERE instr(name, ? || ' of ' || ? || ' from ') = 1",
      );
      for (const kind of ['ranges', 'survey']) deleteNotes.run(kind, drive);
      this.#database.prepare("DELETE FROM notes WHERE name LIKE 'catalog of %' AND json ->> 'drive' = ?").run(drive);
    });
    return deleteReadingsOf(this.#database, drive);
  }

  #decide(what: { accepted: Finding } | { forgotten: string }, effect: () => void): void {
    this.#database
      .transaction(() => {
        this.setNote(DECISIONS_NOTE, [...this.decisions(), { afterId: this.readings.lastId(), ...what }]);
        effect();
      })
      .immediate();
  }

  thin(range: { from: number; to: number }): void {
    thin(this.#database, range);
  }

  space(): Space {
    return spaceOf(this.#database);
  }

  async compact(): Promise<void> {
    await runMaintenance('compact', this.#database.name);
  }

  /** Switches to WAL mode. Returns false while a full disk prevents that. */
  enterWalMode(): boolean {
    // SQLite opens the -wal and -shm files only on the first read, so the version is read to make it do so.
    return enterWalMode(this.#database) && versionOf(this.#database) > 0;
  }

  /** Moves all that is in the write-ahead log into the database's own file. */
  emptyLog(): void {
    const [result] = this.#database.pragma('wal_checkpoint(TRUNCATE)') as { busy: number }[];
    if (result?.busy) throw new Error('another process is still reading the database');
  }

  /** Writes a consistent snapshot of the whole database to one file. */
  copyTo(path: string): void {
    this.#database.prepare('VACUUM INTO ?').run(path);
  }

  checkIntegrity(): void {
    checkIntegrity(this.#database);
  }

  /**
   * Leaves WAL mode and closes. In WAL mode, a user who cannot write to the folder could not read the closed database.
   */
  closeAtRest(): void {
    try {
      this.#database.pragma('busy_timeout = 0');
      this.#database.pragma('journal_mode = DELETE');
    } catch {
      // Another process is reading the database. That keeps the -wal and -shm files in place, which other readers need.
    }
    this.close();
  }

  close(): void {
    this.#database.close();
  }
}
