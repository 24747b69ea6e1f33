import type { RefreshProgress, RefreshRun } from '../../model/refresh.js';
import { DAY_MS, formatTime, MINUTE_MS } from '../../model/units.js';
import type { Database } from '../database.js';

/** One walk through a folder. The stages of a pass take the data in the order in which it is likely to be slow. */
export interface Stage {
  /** The folder's path in latin1, so that each character is one byte of the path. */
  dir: string;
  /**
   * Whether the stage takes the data older than the pass's `oldBeforeMs` or the rest. Without that time it takes all.
   */
  isOld: boolean;
}

/** Everything before this point of a pass has been dealt with. */
export interface PassPosition {
  stage: number;
  /** The current folder's path in latin1, so that each character is one byte of the path. */
  folder: string;
  /** The file system's position in the folder, or the index among files that were named. */
  position: string;
  /** The offset reached in the file at `position`. It applies only if that file still has this inode. */
  inode?: number;
  offsetBytes?: number;
}

/** The size of a pass's next batch: its share of the largest, and the length of the parts into which it cuts files. */
export interface BatchSize {
  share: number;
  partBytes: number;
}

/** One traversal of all the files under a path, which may take several runs of `refresh`. */
export interface Pass {
  key: string;
  /** Identifies all the paths that were named together with this one in its latest run. */
  pathsKey?: string;
  path: string;
  drive: string;
  startedMs: number;
  endedMs?: number;
  stages: Stage[];
  oldBeforeMs?: number;
  /** Undefined once the pass has ended. */
  place: PassPosition | undefined;
  /** The survey's limit: a request is slow if it takes this many times as long as the reference. */
  limitRatio?: number;
  batchSize: BatchSize;
  /** How much there was to move when the pass began, if that could be estimated. */
  estimatedBytes?: number;
  /** True if the estimate covers only the files that could be listed in the time allowed. */
  isEstimateOfPart?: boolean;
  /** To keep the data fast, `bytes` of it must be moved every `everyMs`. */
  renewal?: { bytes: number; everyMs: number };
  /** Of the data found to be slow, `curedBytes` was cured and `leftBytes` had to be left as it was. */
  curedBytes: number;
  movedBytes: number;
  leftBytes: number;
  forecast?: { doneAtMs?: number; runsLeft?: number };
  /** The latest first. */
  runs: RefreshRun[];
}

/** A pass that has been idle for this long starts again, because the data that it has covered may have slowed since. */
const KEPT_MS = 30 * DAY_MS;
/** A run saves its pass every few seconds, so a run that has not saved for this long is taken to have been killed. */
const SILENT_MS = 2 * MINUTE_MS;
const MOST_SHOWN = 100;

/**
 * Stores the passes and the folders that each has yet to visit. The folders are on disk since there can be millions.
 */
export class PassTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  get(key: string, nowMs: number): Pass | undefined {
    const json = this.#database
      .prepare('SELECT pass FROM passes WHERE key = ? AND updated_ms > ?')
      .pluck()
      .get(key, nowMs - KEPT_MS);
    return typeof json === 'string' ? JSON.parse(json) : undefined;
  }

  begin(pass: Pass): void {
    this.#database
      .prepare('DELETE FROM passes WHERE key = ? OR updated_ms <= ?')
      .run(pass.key, pass.startedMs - KEPT_MS);
    this.#database.exec('DELETE FROM folders WHERE key NOT IN (SELECT key FROM passes)');
    this.save(pass, pass.startedMs);
  }

  /** Saves the pass, and deletes the queued folders that come before its position. */
  save(pass: Pass, nowMs: number): void {
    const { stage = pass.stages.length, folder = '' } = pass.place ?? {};
    this.#database.transaction(() => {
      this.#database
        .prepare('INSERT OR REPLACE INTO passes VALUES (?, ?, ?)')
        .run(pass.key, nowMs, JSON.stringify(pass));
      this.#database
        .prepare('DELETE FROM folders WHERE key = ? AND (stage, path) < (?, ?)')
        .run(pass.key, stage, Buffer.from(folder, 'latin1'));
    })();
  }

  addFolders({ key }: Pass, stage: number, paths: readonly Buffer[]): void {
    const insert = this.#database.prepare('INSERT OR IGNORE INTO folders VALUES (?, ?, ?)');
    this.#database.transaction(() => {
      for (const path of paths) insert.run(key, stage, path);
    })();
  }

  /** Folders are visited in the order of their paths, in which each comes after its parent. */
  folderAfter({ key }: Pass, { stage, folder }: PassPosition): string | undefined {
    const next = this.#database
      .prepare('SELECT path FROM folders WHERE key = ? AND stage = ? AND path > ? ORDER BY path LIMIT 1')
      .pluck()
      .get(key, stage, Buffer.from(folder, 'latin1')) as Buffer | undefined;
    return next?.toString('latin1');
  }

  /** The progress of the latest pass over each path, most recent first. */
  progress(nowMs: number): RefreshProgress[] {
    const stored = this.#database
      .prepare('SELECT pass FROM passes WHERE updated_ms > ? ORDER BY updated_ms DESC LIMIT ?')
      .pluck()
      .all(nowMs - KEPT_MS, MOST_SHOWN) as string[];
    const all = stored.map((json) => progressOf(JSON.parse(json), nowMs));
    return all.filter((one, at) => all.findIndex(({ path }) => path === one.path) === at);
  }
}

/**
 * The slow bytes that remain, or undefined if unknown. The estimate comes from a sample and can be used up before the
 * pass ends, so the result is never less than `leftBytes`.
 */
export function slowBytesLeft({ endedMs, estimatedBytes, curedBytes, leftBytes }: Pass): number | undefined {
  if (endedMs !== undefined) return leftBytes;
  return estimatedBytes === undefined ? undefined : Math.max(leftBytes, estimatedBytes - curedBytes);
}

export function progressOf(pass: Pass, nowMs: number): RefreshProgress {
  const { path, drive, endedMs, movedBytes, forecast } = pass;
  const runs = pass.runs.map((run): RefreshRun => {
    const wasKilled = run.outcome === 'running' && Math.abs(nowMs - Date.parse(run.updated_at)) > SILENT_MS;
    return wasKilled ? { ...run, outcome: 'interrupted' } : run;
  });
  const isRunning = runs.some(({ outcome }) => outcome === 'running');
  const isExpected = (forecast?.doneAtMs ?? 0) > nowMs && (isRunning || runs[0]?.outcome === 'limit-reached');
  const doneAtMs = endedMs ?? (isExpected ? forecast?.doneAtMs : undefined);
  return {
    path,
    drive,
    state: endedMs !== undefined ? 'complete' : isRunning ? 'running' : 'paused',
    moved_bytes: movedBytes,
    slow_bytes: slowBytesLeft(pass) ?? null,
    done_at: doneAtMs === undefined ? null : formatTime(doneAtMs),
    runs_left: endedMs === undefined ? (forecast?.runsLeft ?? null) : 0,
    runs,
  };
}
