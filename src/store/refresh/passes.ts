import type { RefreshProgress, RefreshRun } from '../../model/refresh.js';
import { DAY_MS, formatTime, MINUTE_MS } from '../../model/units.js';
import type { Database } from '../database.js';

/** One walk through a folder. The stages of a pass take the data in the order in which it is likely to be slow. */
export interface Stage {
  /** With one character for each of its bytes. */
  dir: string;
  /** Which side of the pass's `oldBeforeMs` it takes. It takes both if that is not set. */
  isOld: boolean;
}

/** Everything before this point of a pass has been dealt with. */
export interface PassPosition {
  stage: number;
  /** With one character for each of its bytes. */
  folder: string;
  /** The file system's position in the folder, or the index among files that were named. */
  position: string;
  /** How far into the file at that position, if that is still the one with this inode. */
  inode?: number;
  offsetBytes?: number;
}

/** One way through all the files of a path, over however many runs. */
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
  /** How much there was to move when the pass began, if that could be estimated. */
  estimatedBytes?: number;
  /** The estimate covers only the files that could be listed in the time. */
  isEstimateOfPart?: boolean;
  /** To stay fast, so much data has to be moved this often. */
  renewal?: { bytes: number; everyMs: number };
  /** How much of the data that it has found to be slow it has cured, and how much it had to leave. */
  curedBytes: number;
  movedBytes: number;
  leftBytes: number;
  forecast?: { doneAtMs?: number; runsLeft?: number };
  /** The latest first. */
  runs: RefreshRun[];
}

/** A pass that has rested for so long begins anew, since what it has cleared may have slowed since. */
const KEPT_MS = 30 * DAY_MS;
/** A run saves its pass every few seconds, so one that has not for this long was killed. */
const SILENT_MS = 2 * MINUTE_MS;
const MOST_SHOWN = 100;

/** The passes, and the folders that each has yet to visit. Those are on the disk, since there can be millions. */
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

  /** The folders before its place are dropped. */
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

  /** Of the latest pass over each path, the latest first. */
  progress(nowMs: number): RefreshProgress[] {
    const stored = this.#database
      .prepare('SELECT pass FROM passes WHERE updated_ms > ? ORDER BY updated_ms DESC LIMIT ?')
      .pluck()
      .all(nowMs - KEPT_MS, MOST_SHOWN) as string[];
    const all = stored.map((json) => progressOf(JSON.parse(json), nowMs));
    return all.filter((one, at) => all.findIndex(({ path }) => path === one.path) === at);
  }
}

/** Undefined if it is not known. An estimate from a sample can be used up before the pass ends. */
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
