import { closeSync, existsSync, openSync, readSync, statfsSync, statSync } from 'node:fs';
import Sqlite from 'better-sqlite3';
import { causeOf, codeOf } from '../model/errors.js';
import { formatBytes, MIB } from '../model/units.js';
import { requireAddon } from './addon.js';
import { APPLICATION_ID, MIGRATIONS } from './schema.js';

export type Database = Sqlite.Database;

// The database header, from sqlite.org/fileformat.html.
const HEADER = { bytes: 100, magic: 'SQLite format 3\0', userVersion: 60, applicationId: 68 };
/**
 * The largest database whose integrity is checked on opening. The check reads the whole file, so a larger one is left
 * to `doctor` and the daemon's background check, which keeps start-up time flat.
 */
const MAX_CHECKED_BYTES = 32 * MIB;
/** The size of SQLite's page cache. The default of 16 MB fills in three weeks with pages that are never read again. */
const WRITER_CACHE_KIB = 1024;
const BUSY_TIMEOUT_MS = 5000;

class Refusal extends Error {}
class Damage extends Refusal {}

export function isDamage(error: unknown): boolean {
  return error instanceof Damage || /^SQLITE_(CORRUPT|NOTADB)/.test(codeOf(error) ?? '');
}

function damaged(path: string, cause: string): Refusal {
  return new Damage(`${path} is damaged (${cause}) and was left untouched; restore it, or move it aside to start anew`);
}

function assertKnownVersion(path: string, version: number, known: number): void {
  if (version <= known) return;
  throw new Refusal(
    `${path} has format version ${version}, from a newer ssdwatch; this one reads up to ${known} and left it untouched`,
  );
}

function readHeader(path: string): [header: Buffer, bytes: number] {
  const header = Buffer.alloc(HEADER.bytes);
  const fd = openSync(path, 'r');
  const bytes = readSync(fd, header);
  closeSync(fd);
  return [header, bytes];
}

export function isOwnDatabase(path: string): boolean {
  return readHeader(path)[0].readInt32BE(HEADER.applicationId) === APPLICATION_ID;
}

/** Checks the header before SQLite opens the file, because even a read-only connection would leave files beside it. */
function checkHeader(path: string, knownVersion: number): void {
  const [header, bytes] = readHeader(path);
  if (bytes === 0) return;
  if (!header.toString('latin1').startsWith(HEADER.magic)) throw damaged(path, 'it is not an SQLite database');
  assertKnownVersion(path, header.readInt32BE(HEADER.userVersion), knownVersion);
}

export function versionOf(database: Database): number {
  return database.pragma('user_version', { simple: true }) as number;
}

export function checkIntegrity(database: Database): void {
  const result = String(database.pragma('quick_check(1)', { simple: true }));
  if (result !== 'ok') throw damaged(database.name, result.split('\n').at(-1) ?? result);
}

/** Opens a database that exists without changing it. Throws if it is damaged, foreign, or newer than `migrations`. */
export function openReadOnly(path: string, migrations: readonly string[] = MIGRATIONS): Database {
  requireAddon();
  let database: Database | undefined;
  try {
    checkHeader(path, migrations.length);
    database = new Sqlite(path, { readonly: true, timeout: BUSY_TIMEOUT_MS });
    const isEmpty = database.prepare('SELECT count(*) FROM sqlite_schema').pluck().get() === 0;
    if (!isEmpty && database.pragma('application_id', { simple: true }) !== APPLICATION_ID) {
      throw new Refusal(`${path} is another program's database, and was left untouched`);
    }
    assertKnownVersion(path, versionOf(database), migrations.length);
    if (statSync(path).size <= MAX_CHECKED_BYTES) checkIntegrity(database);
    return database;
  } catch (error) {
    database?.close();
    if (error instanceof Refusal) throw error;
    throw isDamage(error) ? damaged(path, causeOf(error)) : new Error(`cannot read ${path}: ${causeOf(error)}`);
  }
}

/**
 * Opens a database read-only without the checks of `openReadOnly`. Those open and close the file outside SQLite, which
 * would drop this process's POSIX locks on it.
 */
export function openAgain(path: string): Database {
  return new Sqlite(path, { readonly: true, timeout: BUSY_TIMEOUT_MS });
}

/**
 * Switches to WAL mode, and returns whether that worked. On a full disk the database stays in its current mode, which
 * is enough to read it and to send the alert.
 */
export function enterWalMode(database: Database): boolean {
  try {
    database.pragma('journal_mode = WAL');
    return true;
  } catch (error) {
    if (!/^SQLITE_(FULL|IOERR)/.test(codeOf(error) ?? '')) throw error;
    return false;
  }
}

/** Creates the database, or brings it to the current format version in one transaction. */
export function openForWriting(path: string, migrations: readonly string[] = MIGRATIONS): Database {
  requireAddon();
  if (existsSync(path)) openReadOnly(path, migrations).close();
  const database = new Sqlite(path, { timeout: BUSY_TIMEOUT_MS });
  enterWalMode(database);
  // A stored reading must outlast a power cut, not only a crash.
  database.pragma('synchronous = FULL');
  database.pragma(`cache_size = -${WRITER_CACHE_KIB}`);
  const pending = migrations.slice(versionOf(database));
  if (pending.length === 0) return database;
  database.transaction(() => {
    for (const migration of pending) database.exec(migration);
    database.pragma(`application_id = ${APPLICATION_ID}`);
    database.pragma(`user_version = ${migrations.length}`);
  })();
  return database;
}

/** Opens a temporary database, which SQLite spills to an unnamed file when it outgrows memory. */
export function openScratch(): Database {
  return new Sqlite('').exec('PRAGMA journal_mode = OFF');
}

export interface Space {
  freeBytes: number;
  totalBytes: number;
}

export function spaceOf(database: Database): Space {
  const [free = 0, total = 0, size = 0] = ['freelist_count', 'page_count', 'page_size'].map(
    (name) => database.pragma(name, { simple: true }) as number,
  );
  return { freeBytes: free * size, totalBytes: total * size };
}

/** Gives the free pages back to the file system. Nothing else can write meanwhile. */
export function compact(path: string): void {
  const database = new Sqlite(path, { timeout: BUSY_TIMEOUT_MS });
  const [{ freeBytes, totalBytes }, { bavail, bsize }] = [spaceOf(database), statfsSync(path)];
  // VACUUM needs room for a temporary copy of the data, and as much again for the journal.
  const neededBytes = 2 * (totalBytes - freeBytes);
  if (bavail * bsize < neededBytes)
    throw new Error(`compacting needs ${formatBytes(neededBytes)} free in the state folder`);
  database.exec('VACUUM; PRAGMA wal_checkpoint(TRUNCATE)').close();
}
