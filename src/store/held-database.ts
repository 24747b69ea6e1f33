import {
  chmodSync,
  closeSync,
  fstatSync,
  fsyncSync,
  openSync,
  readSync,
  renameSync,
  rmSync,
  type Stats,
  statfsSync,
  statSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { formatBytes } from '../model/units.js';
import { isDamage } from './database.js';
import { databasePath, Store } from './store.js';

/**
 * The header byte that is 2 in WAL mode, from sqlite.org/fileformat.html. Backups are not in WAL mode, so another value
 * shows that one has been copied over the open database.
 */
const WRITE_VERSION = { offset: 18, wal: 2 };
/** A write that has to wait longer for another process is tried again later, so that the daemon gets an answer. */
const BUSY_TIMEOUT_MS = 1000;

export class NoRoom extends Error {}

/** Tells one file from another that has taken its name. */
export function identityOf(stats: Stats | undefined): string | undefined {
  return stats && `${stats.dev}:${stats.ino}`;
}

export function identityAt(path: string): string | undefined {
  return identityOf(statSync(path, { throwIfNoEntry: false }));
}

function syncPath(path: string): void {
  const fd = openSync(path, 'r');
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** The daemon's open database. It can detect that its files have been deleted, moved or overwritten. */
export class HeldDatabase {
  readonly store: Store;
  readonly #path: string;
  /**
   * A descriptor of the database file. It stays open as long as the store, since closing it would drop SQLite's locks.
   */
  readonly #fd: number;
  /** The identities of the -wal and -shm files, by path. There are none while a full disk keeps it out of WAL mode. */
  readonly #sideFiles = new Map<string, string | undefined>();

  constructor(stateDir: string) {
    this.#path = databasePath(stateDir);
    this.store = Store.forWriting(stateDir, BUSY_TIMEOUT_MS);
    try {
      this.#fd = openSync(this.#path, 'r');
    } catch (error) {
      this.store.close();
      throw error;
    }
  }

  /** Call it before the first write. On a full disk it has to be called again. */
  enterWalMode(): void {
    if (this.#sideFiles.size > 0 || !this.store.enterWalMode()) return;
    for (const path of [`${this.#path}-wal`, `${this.#path}-shm`]) this.#sideFiles.set(path, identityAt(path));
  }

  whereabouts(): 'in place' | 'displaced' | 'overwritten' | 'without its log' {
    if (identityAt(this.#path) !== identityOf(fstatSync(this.#fd))) return 'displaced';
    if (this.#sideFiles.size === 0) return 'in place';
    const version = Buffer.alloc(1);
    readSync(this.#fd, version, 0, 1, WRITE_VERSION.offset);
    if (version[0] !== WRITE_VERSION.wal) return 'overwritten';
    return [...this.#sideFiles].every(([path, own]) => identityAt(path) === own) ? 'in place' : 'without its log';
  }

  /** Whether the database file has no links left, in which case closing it destroys its contents. */
  isDeleted(): boolean {
    try {
      return fstatSync(this.#fd).nlink === 0;
    } catch {
      return false;
    }
  }

  /**
   * Deletes this connection's -wal and -shm files, which SQLite would otherwise apply to the next database at this
   * path. The connection keeps them open.
   */
  unlinkSideFiles(): void {
    for (const [path, own] of this.#sideFiles) if (identityAt(path) === own) rmSync(path, { force: true });
  }

  /**
   * Copies the database to `path`, where the copy appears only once it is complete and synced. Returns false if the
   * database is too damaged to copy.
   */
  copyTo(path: string): boolean {
    const partial = `${this.#path}.rescuing`;
    try {
      rmSync(partial, { force: true });
      const [{ freeBytes, totalBytes }, { bavail, bsize }] = [this.store.space(), statfsSync(dirname(path))];
      if (bavail * bsize < totalBytes - freeBytes)
        throw new NoRoom(
          `${this.#path} was deleted, and saving its contents needs ${formatBytes(totalBytes - freeBytes)} free; a restart gives them up`,
        );
      closeSync(openSync(partial, 'wx', 0o600));
      this.store.copyTo(partial);
      chmodSync(partial, fstatSync(this.#fd).mode & 0o777);
      syncPath(partial);
      if (identityAt(path)) throw new Error(`${path} has come back`);
      renameSync(partial, path);
      syncPath(dirname(path));
      return true;
    } catch (error) {
      rmSync(partial, { force: true });
      if (isDamage(error)) return false;
      throw error;
    }
  }

  close(isAtRest = false): void {
    if (isAtRest) this.store.closeAtRest();
    else this.store.close();
    closeSync(this.#fd);
  }
}
