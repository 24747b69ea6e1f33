import { createHash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { copyPermissions } from '../host/permissions.js';
import { codeOf } from '../model/errors.js';
import { DAY_MS, SECOND_MS } from '../model/units.js';

/** A partial file's name says which process of which host writes it. SQLite keeps a journal beside its own. */
const PARTIAL = /\.ssdwatch-([\da-f]{8})-(\d+)-[\da-f]{8}\.partial(?:-journal)?$/;
/** A name may have 255 bytes, and a character takes up to four. */
const KEPT_NAME_CHARS = 48;

/**
 * Has `write` fill an empty file of its own beside `path`, and then renames that to `path`. At any moment `path` is
 * the earlier file or the whole new one, and on return the new one is on the disk. It has the earlier file's owner
 * and permissions, or else `newMode` less the umask.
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
    // The file is dated by its start, so that a run which began later and ended sooner keeps its newer content.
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
    // Only the owner may, and on some network file systems every file has another owner.
    return false;
  }
}

/** Where the folder may not be read or cannot be synced, a sync of the renamed file commits the journal that has the rename. */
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

/** Those of runs that were killed. A lock cannot mark the live ones, since on NFS it would shut SQLite out. */
function removeAbandoned(dir: string): void {
  for (const name of namesIn(dir)) {
    const [, host, pid] = PARTIAL.exec(name) ?? [];
    if (!host) continue;
    const path = join(dir, name);
    try {
      if ((host === hostTag() && hasEnded(Number(pid))) || Date.now() - fs.lstatSync(path).mtimeMs > DAY_MS)
        fs.unlinkSync(path);
    } catch {
      // It is another user's, or another run has removed it.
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
