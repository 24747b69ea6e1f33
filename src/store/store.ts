import { statSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { DETECTOR_STATE_VERSION, type DetectorState } from '../detect/detectors.js';
import type { Decision } from '../model/decision.js';
import { causeOf, codeOf } from '../model/errors.js';
import type { Finding } from '../model/finding.js';
import { formatTime } from '../model/units.js';
import { runChore } from './chores.js';
import {
  BUSY_TIMEOUT_MS,
  checkIntegrity,
  type Database,
  enterWalMode,
  openAgain,
  openForWriting,
  openReadOnly,
  spaceOf,
  versionOf,
} from './database.js';
import { FindingTable } from './findings.js';
import { deleteReadingsOf } from './forget.js';
import { History } from './history.js';
import { ReadingTable } from './readings.js';
import { RollupTable } from './rollups.js';
import { thin } from './thinning.js';

interface Checkpoint {
  /** The last reading that the state has seen. */
  readingId: number;
  state: DetectorState;
}

export function databasePath(stateDir: string): string {
  return join(stateDir, 'ssdwatch.db');
}

/** The only record and the only queue. */
export class Store {
  readonly readings: ReadingTable;
  readonly findings: FindingTable;
  readonly rollups: RollupTable;
  readonly history: History;
  readonly #database: Database;
  readonly #unsavedNotes = new Map<string, unknown>();
  #isInWalMode = false;

  private constructor(database: Database) {
    this.#database = database;
    this.readings = new ReadingTable(database);
    this.findings = new FindingTable(database);
    this.rollups = new RollupTable(database);
    this.history = new History(database);
  }

  static forWriting(stateDir: string): Store {
    return new Store(openForWriting(databasePath(stateDir)));
  }

  /** For a history that is only to be looked at. SQLite spills it to a temporary file that has no name. */
  static temporary(): Store {
    return new Store(openForWriting(''));
  }

  /** A reader for another thread of the process that writes. */
  static forThread(stateDir: string): Store {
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
    // One that began by reading could not wait for another process's write.
    this.#database.transaction(work).immediate();
  }

  note<T>(name: string): T | undefined {
    if (this.#unsavedNotes.has(name)) return this.#unsavedNotes.get(name) as T;
    const json = this.#database.prepare<[string], string>('SELECT json FROM notes WHERE name = ?').pluck().get(name);
    return json === undefined ? undefined : JSON.parse(json);
  }

  setNote(name: string, value: unknown): void {
    this.#database.prepare('INSERT OR REPLACE INTO notes VALUES (?, ?)').run(name, JSON.stringify(value));
  }

  /** Never throws: while the disk is full, the note is kept in memory until `saveKeptNotes` succeeds. */
  keepNote(name: string, value: unknown): void {
    this.#unsavedNotes.set(name, value);
    try {
      this.saveKeptNotes();
    } catch {
      // The recorder meets the same failure, and reports it.
    }
  }

  saveKeptNotes(): void {
    this.#isInWalMode ||= enterWalMode(this.#database);
    for (const [name, value] of this.#unsavedNotes) {
      this.setNote(name, value);
      this.#unsavedNotes.delete(name);
    }
  }

  /** Undefined if there is none that this version can take up. */
  checkpoint(): Checkpoint | undefined {
    const sql = 'SELECT reading_id AS readingId, state FROM detector_state WHERE version = ?';
    const row = this.#database.prepare<[number], { readingId: number; state: Buffer }>(sql).get(DETECTOR_STATE_VERSION);
    try {
      return row && { readingId: row.readingId, state: deserialize(row.state) };
    } catch {
      // A newer Node wrote it.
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
    return this.note<Decision[]>('decisions') ?? [];
  }

  /** Resolves it at once. The detectors follow with their next reading. */
  accept(finding: Finding, nowMs: number): Finding {
    const resolved: Finding = {
      ...finding,
      status: 'resolved',
      resolved_at: formatTime(nowMs),
      resolution: 'accepted',
    };
    this.#decide({ accepted: resolved }, () => this.findings.save([resolved], [], nowMs));
    return this.findings.get(finding.id) ?? resolved;
  }

  /** Deletes all that is stored of a drive, and returns how many readings that was. If it is cut short, it can be run again. */
  forget(drive: string): Promise<number> {
    this.#decide({ forgotten: drive }, () => {
      this.findings.deleteDrive(drive);
      this.#database.prepare("DELETE FROM notes WHERE instr(name, 'ranges of ' || ? || ' from ') = 1").run(drive);
    });
    return deleteReadingsOf(this.#database, drive);
  }

  #decide(what: { accepted: Finding } | { forgotten: string }, effect: () => void): void {
    this.#database
      .transaction(() => {
        this.setNote('decisions', [...this.decisions(), { afterId: this.readings.lastId(), ...what }]);
        effect();
      })
      .immediate();
  }

  thin(range: { from: number; to: number }): void {
    thin(this.#database, range);
  }

  space(): ReturnType<typeof spaceOf> {
    return spaceOf(this.#database);
  }

  /** Meanwhile this process's writes fail at once, and wait in memory as on a full disk. */
  async compact(signal?: AbortSignal): Promise<void> {
    this.#database.pragma('busy_timeout = 0');
    await runChore('compact', this.#database.name, signal).finally(() => {
      if (this.#database.open) this.#database.pragma(`busy_timeout = ${BUSY_TIMEOUT_MS}`);
    });
  }

  /** All of it as of one moment, in one file. */
  copyTo(path: string): void {
    this.#database.prepare('VACUUM INTO ?').run(path);
  }

  checkIntegrity(): void {
    checkIntegrity(this.#database);
  }

  /** Leaves WAL mode, in which a user who may not write to the folder could not read the database. */
  closeAtRest(): void {
    try {
      this.#database.pragma('busy_timeout = 0');
      this.#database.pragma('journal_mode = DELETE');
    } catch {
      // Someone is reading it, and so keeps the files that other readers need.
    }
    this.close();
  }

  close(): void {
    this.#database.close();
  }
}
