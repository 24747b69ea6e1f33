import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Database, openForWriting, openReadOnly } from '../database.js';
import { MoveTable } from './moves.js';
import { PassTable } from './passes.js';

// What `refresh` remembers between runs. It has a database of its own, so that it never competes with the daemon for
// the history, and so that losing it costs no more than measuring again.

const MIGRATIONS = [
  `CREATE TABLE moves (
     drive INTEGER, inode INTEGER, born_ms INTEGER, from_bytes INTEGER, moved_ms INTEGER, to_bytes INTEGER NOT NULL,
     PRIMARY KEY (drive, inode, born_ms, from_bytes, moved_ms)
   ) WITHOUT ROWID;
   CREATE TABLE passes (key TEXT PRIMARY KEY, updated_ms INTEGER NOT NULL, pass TEXT NOT NULL);
   CREATE TABLE folders (key TEXT, stage INTEGER, path BLOB, PRIMARY KEY (key, stage, path)) WITHOUT ROWID;`,
];

export class RefreshState {
  readonly moves: MoveTable;
  readonly passes: PassTable;
  readonly #database: Database;

  private constructor(database: Database) {
    this.#database = database;
    this.moves = new MoveTable(database);
    this.passes = new PassTable(database);
  }

  static forWriting(stateDir: string): RefreshState {
    mkdirSync(stateDir, { recursive: true });
    const database = openForWriting(pathIn(stateDir), MIGRATIONS);
    // A sync for each small file would double the work. A power cut then loses the last records, and never the
    // database.
    database.pragma('synchronous = NORMAL');
    return new RefreshState(database);
  }

  /** A state that is discarded on closing, for a dry run or for a user who cannot write in the state folder. */
  static temporary(): RefreshState {
    return new RefreshState(openForWriting('', MIGRATIONS));
  }

  /** Undefined if `refresh` has kept nothing in this folder, or if that cannot be read. */
  static forReading(stateDir: string): RefreshState | undefined {
    try {
      return existsSync(pathIn(stateDir)) ? new RefreshState(openReadOnly(pathIn(stateDir), MIGRATIONS)) : undefined;
    } catch {
      return undefined;
    }
  }

  close(): void {
    this.#database.close();
  }
}

/** Opens the refresh database, calls `ask` and closes it again. Undefined if there is none or it cannot be read. */
export function askRefreshState<Answer>(stateDir: string, ask: (state: RefreshState) => Answer): Answer | undefined {
  const state = RefreshState.forReading(stateDir);
  try {
    return state && ask(state);
  } catch {
    return undefined;
  } finally {
    state?.close();
  }
}

function pathIn(stateDir: string): string {
  return join(stateDir, 'refresh.db');
}
