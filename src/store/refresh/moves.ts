import { hash } from 'node:crypto';
import type { Statement } from 'better-sqlite3';
import type { FileBlock } from '../../model/refresh.js';
import { DAY_MS, HOUR_MS } from '../../model/units.js';
import type { Database } from '../database.js';

/** Identifies a file by values that survive renames and reboots, which device numbers do not. */
export interface FileId extends Omit<FileBlock, 'offsetBytes'> {
  drive: string;
}

export interface MovedRange {
  fromBytes: number;
  toBytes: number;
  movedMs: number;
}

/** Rows are deleted at this age, since nothing reports the deletion of a file. By then the data is old again anyway. */
const KEPT_MS = 3 * 365 * DAY_MS;
const OF_FILE = 'drive = @drive AND inode = @inode AND born_ms = @bornMs';

/**
 * Records when each file's data was moved. A refreshed file keeps its timestamps, so only this shows that it is young.
 */
export class MoveTable {
  readonly #database: Database;
  readonly #select: Statement;

  constructor(database: Database) {
    this.#database = database;
    this.#select = database.prepare(
      `SELECT from_bytes AS fromBytes, to_bytes AS toBytes, moved_ms AS movedMs FROM moves
       WHERE ${OF_FILE} AND from_bytes < @toBytes AND to_bytes > @fromBytes ORDER BY from_bytes`,
    );
  }

  /** The moved ranges that intersect this part of the file. Where they overlap each other, the latest move counts. */
  within(file: FileId, fromBytes: number, toBytes: number): MovedRange[] {
    return this.#select.all({ ...keyOf(file), fromBytes, toBytes }) as MovedRange[];
  }

  timesOf(drive: string, blocks: readonly FileBlock[]): number[] {
    return blocks.map(({ offsetBytes, ...file }) =>
      Math.max(0, ...this.within({ drive, ...file }, offsetBytes, offsetBytes + 1).map(({ movedMs }) => movedMs)),
    );
  }

  /** A range that continues one of the same pass and hour becomes part of it, so that a large file takes few rows. */
  add(file: FileId, range: MovedRange, passStartedMs: number): void {
    const row = { ...keyOf(file), ...range, sinceMs: Math.max(passStartedMs, range.movedMs - HOUR_MS) };
    const run = (sql: string): number => this.#database.prepare(sql).run(row).changes;
    this.#database.transaction(() => {
      if (
        !run(`UPDATE moves SET to_bytes = @toBytes WHERE ${OF_FILE} AND to_bytes = @fromBytes AND moved_ms >= @sinceMs`)
      )
        run('INSERT OR REPLACE INTO moves VALUES (@drive, @inode, @bornMs, @fromBytes, @movedMs, @toBytes)');
      run(
        `DELETE FROM moves AS old WHERE ${OF_FILE} AND EXISTS (SELECT 1 FROM moves WHERE ${OF_FILE}
         AND moved_ms > old.moved_ms AND from_bytes <= old.from_bytes AND to_bytes >= old.to_bytes AND to_bytes = @toBytes)`,
      );
    })();
  }

  dropOld(drive: string, nowMs: number): void {
    this.#database.prepare('DELETE FROM moves WHERE drive = ? AND moved_ms < ?').run(numberOf(drive), nowMs - KEPT_MS);
  }
}

function keyOf({ drive, inode, bornMs }: FileId): Record<keyof FileId, number> {
  return { drive: numberOf(drive), inode, bornMs };
}

/** A 32-bit hash of a drive's identity, which is stored because the identity itself would be most of each row. */
function numberOf(drive: string): number {
  return hash('sha1', drive, 'buffer').readInt32BE();
}
