import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { copyPermissions } from '../host/permissions.js';
import { codeOf } from '../model/errors.js';
import { DAY_MS, SECOND_MS } from '../model/units.js';

/**
 * The name of a partial file identifies the host and the process that write it. The pattern also matches the journal
 * that SQLite keeps beside a partial database.
 */
const PARTIAL = /\.ssdwatch-([\da-f]{8})-(\d+)-[\da-f]{8}\.partial(?:-journal)?$/;
/** A name may have 255 bytes, and a character takes up to four. */
const KEPT_NAME_CHARS = 48;

/**
 * Calls `write` to fill a new, empty file beside `path`, and then renames that file to `path`. At any moment `path` is
 * either the earlier file or the whole new one, and on return the new one is on the disk. It gets the earlier file's
 * owner and permissions, or `newMode` less the umask if there was no earlier file.
 */
export function replaceFile(
  path: string,
  newMode: number,
  write: (partial: { path: string; fd: number }) => void,
): void {
  const [dir, startMs] = [dirname(path), Date.now()];
  const earlier = fs.statSync(path, { throwIfNoEntry: false });
  removeAbandoned(dir);
  const name = [...basename(path)].slice(0, KEPT_NAME_CHARS).join('');
  const partial = join(dir, `${name}.ssdwatch-${hostTag()}-${process.pid}-${randomBytes(4).toString('hex')}.partial`);
  const fd = fs.openSync(partial, 'wx', earlier ? 0o600 : newMode);
  try {
    write({ path: partial, fd });
    if (fs.fstatSync(fd).nlink === 0) throw new Error('another program removed the file that was being written');
    const current = fs.statSync(path, { throwIfNoEntry: false });
    if (current) copyPermissions(path, fd);
    // The file's modification time is set to when writing began, so that this run can avoid overwriting the newer
    // content of a run that began later and ended sooner.
    const isDated = setDate(fd, startMs);
    const isOvertaken = isDated && current && current.ino !== earlier?.ino && current.mtimeMs > startMs;
    fs.fsyncSync(fd);
    if (!isOvertaken) fs.renameSync(partial, path);
    syncFolder(dir, fd);
  } finally {
    fs.closeSync(fd);
    fs.rmSync(partial, { force: true });
  }
}

function hostTag(): string {
  return createHash('sha256').update(hostname()).digest('hex').slice(0, 8);
}

function setDate(fd: number, ms: number): boolean {
  try {
    fs.futimesSync(fd, ms / SECOND_MS, ms / SECOND_MS);
    return true;
  } catch {
    // Only the owner may set a file's times, and on some network file systems every file belongs to another user.
    return false;
  }
}

/**
 * Makes the rename durable. If the folder cannot be opened or synced, this syncs the renamed file instead, which
 * commits the journal that holds the rename.
 */
function syncFolder(dir: string, renamedFd: number): void {
  let fd: number | undefined;
  try {
    fd = fs.openSync(dir, 'r');
    fs.fsyncSync(fd);
  } catch (error) {
    if (!['EACCES', 'EINVAL'].includes(codeOf(error) ?? '')) throw error;
    fs.fsyncSync(renamedFd);
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

/**
 * Removes the partial files of runs that were killed. Live runs cannot mark their files with a lock, since on NFS that
 * would lock SQLite out.
 */
function removeAbandoned(dir: string): void {
  for (const name of namesIn(dir)) {
    const [, host, pid] = PARTIAL.exec(name) ?? [];
    if (!host) continue;
    const path = join(dir, name);
    try {
      if ((host === hostTag() && hasEnded(Number(pid))) || Date.now() - fs.lstatSync(path).mtimeMs > DAY_MS)
        fs.unlinkSync(path);
    } catch {
      // The file is another user's, or another run has already removed it.
    }
  }
}

function namesIn(dir: string): string[] {
  try {
    return fs.readdirSync(dir);
  } catch {
    // A folder can be writable without being readable.
    return [];
  }
}

function hasEnded(pid: number): boolean {
  try {
    // Signal 0 only asks whether the process exists.
    return !process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'ESRCH';
  }
}
