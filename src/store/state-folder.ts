import { closeSync, openSync, realpathSync, rmSync, statSync } from 'node:fs';
import { mountOf, withoutSelfBinds } from '../formats/mountinfo.js';
import { readMounts } from '../host/volume.js';
import { codeOf } from '../model/errors.js';
import { formatTime, plural } from '../model/units.js';
import { lockPath, lockStateDir } from './daemon-lock.js';
import { isDamage } from './database.js';
import { HeldDatabase, identityAt, identityOf, NoRoom } from './held-database.js';
import { databasePath, type Store } from './store.js';

/**
 * A missing or replaced database must stay unchanged for this long before it is reopened. Whoever deleted it may be
 * about to put another in its place, and a copy takes time.
 */
const SETTLE_MS = 1500;
const DEAD_FILE_SYSTEM = ['EIO', 'EROFS', 'ENOTCONN', 'ESTALE', 'ENODEV', 'EUCLEAN'];

/**
 * Holds the lock and the database of a state folder, and recovers when their files are deleted, moved or replaced. Its
 * calls can hang if the disk does.
 */
export class StateFolder {
  mountPoint: string | undefined;
  /** What was done about lost files. The caller clears it. */
  notice: string | undefined;
  /** Set when another database has taken the place of the one that was open. The caller clears it. */
  isReplaced = false;
  readonly dir: string;
  readonly #path: string;
  #lock: { identity: string | undefined; unlock(): void } | undefined;
  #held: HeldDatabase | undefined;
  /** What became of the contents of a database that was moved or deleted. It is kept in case `#succeed` is retried. */
  #rescue: 'restored' | 'moved' | 'damaged' | { copy: string } | undefined;
  #seen: { state: string; sinceMs: number } | undefined;

  constructor(dir: string, mountPoint: string | undefined) {
    this.dir = dir;
    this.mountPoint = mountPoint;
    this.#path = databasePath(dir);
  }

  get store(): Store {
    if (!this.#held) throw new Error(`${this.#path} is not open`);
    return this.#held.store;
  }

  /**
   * Returns the database that is at the path now. If the open one was moved or deleted, its contents are saved first.
   */
  async open(waitsToSettle: boolean): Promise<Store> {
    // If the file system is unmounted, a new database would land on the disk beneath and be hidden by the next mount.
    if (!(this.#held && this.#lock?.identity === identityAt(lockPath(this.dir))) && !this.#isMounted()) {
      this.#release();
      throw new Error(`${this.mountPoint} is not mounted`);
    }
    const whereabouts = this.#held?.whereabouts();
    if (whereabouts === 'overwritten') this.#abandon();
    if (whereabouts === 'displaced') this.#detach();
    if (whereabouts === 'without its log') {
      this.store.emptyLog();
      this.#held?.unlinkSideFiles();
      this.#closeDatabase();
      this.notice = `the log beside ${this.#path} was deleted or replaced; its contents were saved`;
    }
    if (whereabouts !== 'in place' && waitsToSettle) this.#assertSettled();
    await this.#keepLock();
    if (this.#held && whereabouts === 'displaced') this.#succeed(this.#held);
    this.#held ??= new HeldDatabase(this.dir);
    if (whereabouts !== 'in place')
      this.mountPoint = mountOf(withoutSelfBinds(readMounts()), realpathSync(this.dir))?.mountPoint;
    this.#seen = undefined;
    this.#held.enterWalMode();
    return this.#held.store;
  }

  /** Closes the files if their file system has failed, since open files would keep the operator from unmounting it. */
  releaseIfDead(): void {
    try {
      closeSync(openSync(lockPath(this.dir), 'r+'));
    } catch (error) {
      if (DEAD_FILE_SYSTEM.includes(codeOf(error) ?? '')) this.#release();
    }
  }

  /** Closes the database and releases the lock. A database that has just been moved or deleted is saved first. */
  async close(): Promise<void> {
    try {
      if (this.#held) await this.open(false);
      this.#closeDatabase(true);
    } finally {
      this.#closeDatabase();
      this.#release();
    }
  }

  #isMounted(): boolean {
    return !this.mountPoint || readMounts().some(({ mountPoint }) => mountPoint === this.mountPoint);
  }

  #assertSettled(): void {
    const stats = statSync(this.#path, { throwIfNoEntry: false });
    const state = `${identityOf(stats)} ${stats?.size} ${stats?.mtimeMs}`;
    if (this.#seen?.state !== state) this.#seen = { state, sinceMs: performance.now() };
    if (performance.now() - this.#seen.sinceMs >= SETTLE_MS) return;
    throw new Error(`${this.#path} ${stats ? 'is about to be opened again' : 'is gone'}`);
  }

  async #keepLock(): Promise<void> {
    if (this.#lock && this.#lock.identity === identityAt(lockPath(this.dir))) return;
    this.#lock?.unlock();
    this.#lock = undefined;
    const unlock = await lockStateDir(this.dir);
    this.#lock = { identity: identityAt(lockPath(this.dir)), unlock };
  }

  /**
   * Kills this process without closing the database, after a backup has been copied over the open file. A normal close
   * would write this connection's write-ahead log over the backup.
   */
  #abandon(): void {
    this.#held?.unlinkSideFiles();
    process.kill(process.pid, 'SIGKILL');
  }

  /**
   * Checkpoints the write-ahead log into a database that was moved or deleted, so that it is complete on its own. Then
   * deletes the log's files, so that the next database at the path does not use them.
   */
  #detach(): void {
    try {
      this.store.emptyLog();
    } finally {
      this.#held?.unlinkSideFiles();
    }
  }

  /**
   * Saves the contents of `former`, which was moved or deleted, and opens the database at the path in its place. If
   * this throws, `former` stays open and the next call resumes where this one failed.
   */
  #succeed(former: HeldDatabase): void {
    const isGone = identityAt(this.#path) === undefined;
    if (isGone) for (const suffix of ['-wal', '-shm', '-journal']) rmSync(this.#path + suffix, { force: true });
    if (isGone || !this.#rescue) this.#rescue = this.#save(former, isGone);
    const rescue = this.#rescue;
    const next = new HeldDatabase(this.dir);
    let carried = 0;
    try {
      if (rescue !== 'restored' && (!isGone || former.isDeleted())) carried = carryReadings(former.store, next.store);
    } catch (error) {
      next.close();
      throw error;
    }
    const what = isGone ? 'was deleted or moved' : 'was replaced';
    const added = carried > 0 ? `, with ${plural(carried, 'reading')} from the old one` : '';
    const old = typeof rescue === 'object' ? `is saved as ${rescue.copy}` : `was ${rescue}`;
    this.notice =
      rescue === 'restored'
        ? `${this.#path} ${what}, and has been written again with all that it held`
        : `${this.#path} ${what}; a new database is in use${added}, and the old one ${old}`;
    this.isReplaced ||= rescue !== 'restored';
    this.#closeDatabase();
    this.#held = next;
  }

  #save(former: HeldDatabase, isGone: boolean): 'restored' | 'moved' | 'damaged' | { copy: string } {
    if (!isGone && !former.isDeleted()) return 'moved';
    const copy = isGone ? this.#path : `${this.#path}.before-${formatTime(Date.now()).replaceAll(':', '')}`;
    try {
      if (!former.copyTo(copy)) return 'damaged';
      return isGone ? 'restored' : { copy };
    } catch (error) {
      if (error instanceof NoRoom && !former.isDeleted()) return 'moved';
      throw error;
    }
  }

  #closeDatabase(isAtRest = false): void {
    const held = this.#held;
    [this.#held, this.#rescue] = [undefined, undefined];
    held?.close(isAtRest);
  }

  #release(): void {
    if (this.#held?.isDeleted()) return;
    this.#closeDatabase();
    this.#lock?.unlock();
    this.#lock = undefined;
  }
}

/**
 * If `to` is empty or an earlier copy of `from`, adds the readings that it lacks, up to any damage. Returns how many.
 */
function carryReadings(from: Store, to: Store): number {
  const lastId = to.readings.lastId();
  let carried = 0;
  try {
    const [own, other] = [from, to].map((store) => JSON.stringify(store.readings.after(lastId - 1, 1)));
    if (lastId > 0 && own !== other) return 0;
    for (const page of from.readings.pagesAfter(lastId)) {
      to.transaction(() => {
        for (const { id, reading } of page) {
          to.readings.skipTo(id - 1);
          to.readings.add(reading);
        }
      });
      carried += page.length;
    }
  } catch (error) {
    if (!isDamage(error)) throw error;
  }
  return carried;
}
