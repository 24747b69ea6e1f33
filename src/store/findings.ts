import type { Diagnosis } from '../model/diagnosis.js';
import type { Reach } from '../model/finding.js';
import {
  type Episode,
  type Finding,
  hasSpread,
  isMuchWorse,
  reachOf,
  SEVERITY_OF_KIND,
  type Severity,
} from '../model/finding.js';
import type { Database } from './database.js';
import { conditionsOf } from './filter.js';
import type { DriveId, Period } from './history.js';
import type { Note } from './note.js';
import { noteNamed } from './note.js';

export interface StoredFinding {
  /** Rises with every change to any finding, so that an output can follow with a cursor. */
  revision: number;
  changedMs: number;
  finding: Finding;
}

export interface StoredEpisode extends Episode {
  id: number;
}

type FindingFilter = Partial<Record<(typeof FILTER_KEYS)[number], string | null>>;

/**
 * SQL for the highest revision or row id that was ever assigned. Outputs use these numbers as cursors, so a note
 * remembers those of deleted rows and they are never reused.
 */
const lastOf = (column: string, table: string): string => `max(
  coalesce((SELECT max(${column}) FROM ${table}), 0),
  coalesce((SELECT json + 0 FROM notes WHERE name = 'last of ${table}'), 0))`;
const LAST = { findings: lastOf('revision', 'findings'), episodes: lastOf('rowid', 'episodes') };
const NEXT_REVISION = `${LAST.findings} + 1`;
const FILTER_KEYS = ['id', 'kind', 'status', 'host', 'drive', 'file'] as const;

/** How bad a finding was when an operator acknowledged it. */
export interface Acknowledgement extends Reach {
  loss: number;
  severity?: Severity;
}

export function acknowledgementNote({ id }: Finding): Note<Acknowledgement> {
  return noteNamed(`acknowledged ${id}`);
}

export function isCoveredBy(then: Acknowledgement | undefined, finding: Finding): boolean {
  if (then === undefined || finding.status !== 'active') return false;
  if (then.severity === 'info' && finding.severity !== 'info') return false;
  return !isMuchWorse(then.loss, finding.loss) && !hasSpread(then, finding);
}

/** Supplies the default severity for a finding from format version 1 or 2, which stored none. */
function withSeverity(finding: Finding): Finding {
  return { ...finding, severity: finding.severity ?? SEVERITY_OF_KIND[finding.kind] };
}

export class FindingTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Saving the same news twice, as happens after a crash, changes nothing. */
  save(findings: readonly Finding[], episodes: readonly Episode[], nowMs: number): void {
    if (findings.length + episodes.length === 0) return;
    const saveFinding = this.#database.prepare(`
      INSERT INTO findings VALUES (?, ${NEXT_REVISION}, ?, ?, ?, NULL)
      ON CONFLICT (id) DO UPDATE
      SET revision = excluded.revision, changed_ms = excluded.changed_ms, status = excluded.status, json = excluded.json
      WHERE json != excluded.json AND json ->> 'resolution' IS NOT 'accepted'`);
    const saveEpisode = this.#database.prepare(`
      INSERT OR IGNORE INTO episodes (rowid, host, drive, start_ms, duration_ms, loss) VALUES (${LAST.episodes} + 1, ?, ?, ?, ?, ?)`);
    this.#database.transaction(() => {
      for (const { diagnosis: _diagnosis, acknowledged: _acknowledged, ...finding } of findings) {
        saveFinding.run(finding.id, nowMs, finding.status, JSON.stringify(finding));
        // Once a finding has ended or got much worse, its acknowledgement is deleted so that it cannot apply again.
        if (!this.#isAcknowledged(finding))
          this.#database.prepare('DELETE FROM notes WHERE name = ?').run(acknowledgementNote(finding));
      }
      for (const { host, drive, startMs, durationMs, loss } of episodes) {
        saveEpisode.run(host ?? '', drive ?? '', startMs, durationMs, loss);
      }
    })();
  }

  /**
   * Takes over another database's findings. Each keeps its revision where that is free, and later numbers go on from
   * the other's `last`, so that outputs neither repeat nor miss anything.
   */
  inherit(stored: readonly StoredFinding[], last: { finding: number; episode: number }): void {
    const skipTo = (table: keyof typeof LAST, number: number): unknown =>
      this.#database
        .prepare(`INSERT OR REPLACE INTO notes SELECT 'last of ${table}', max(?, ${LAST[table]})`)
        .run(BigInt(number));
    skipTo('findings', last.finding);
    skipTo('episodes', last.episode);
    const put = this.#database.prepare(`
      INSERT INTO findings VALUES (
        :id, iif(EXISTS (SELECT 1 FROM findings WHERE revision = :revision AND id != :id), ${NEXT_REVISION}, :revision),
        :changedMs, :status, :json, :diagnosis)
      ON CONFLICT (id) DO UPDATE SET revision = excluded.revision, changed_ms = excluded.changed_ms,
        status = excluded.status, json = excluded.json, diagnosis = excluded.diagnosis`);
    for (const { revision, changedMs, finding } of stored) {
      const { diagnosis, acknowledged: _acknowledged, ...rest } = finding;
      const texts = { json: JSON.stringify(rest), diagnosis: JSON.stringify(diagnosis) ?? null };
      put.run({ id: rest.id, status: rest.status, revision, changedMs, ...texts });
    }
  }

  /** Deletes a drive's findings, with their acknowledgements, and its episodes. */
  deleteDrive(drive: string): void {
    const run = (sql: string, ...values: string[]): unknown => this.#database.prepare(sql).run(...values);
    for (const [table, last] of Object.entries(LAST))
      run(`INSERT OR REPLACE INTO notes SELECT 'last of ${table}', ${last}`);
    for (const finding of this.matching({ drive }))
      run('DELETE FROM notes WHERE name = ?', acknowledgementNote(finding));
    run("DELETE FROM findings WHERE json ->> 'drive' = ?", drive);
    run('DELETE FROM episodes WHERE drive = ?', drive);
  }

  acknowledge(finding: Finding): void {
    const sql = 'INSERT OR REPLACE INTO notes VALUES (?, ?)';
    this.#database
      .prepare(sql)
      .run(
        acknowledgementNote(finding),
        JSON.stringify({ loss: finding.loss, ...reachOf(finding), severity: finding.severity }),
      );
  }

  /**
   * Stores a diagnosis. It has its own column, because the detectors rewrite the rest of the finding with each reading.
   */
  setDiagnosis(id: string, diagnosis: Diagnosis, nowMs: number): void {
    const sql = `UPDATE findings SET diagnosis = ?, changed_ms = ?, revision = ${NEXT_REVISION} WHERE id = ?`;
    this.#database.prepare(sql).run(JSON.stringify(diagnosis), nowMs, id);
  }

  get(id: string): Finding | undefined {
    return this.#findings('id = ?', id)[0];
  }

  /** In the order in which they were raised. */
  all(): StoredFinding[] {
    return this.#select('true ORDER BY rowid');
  }

  active(): Finding[] {
    return this.#findings("status = 'active' ORDER BY rowid");
  }

  /** Those that are active, and then the latest that were resolved. */
  current(resolvedLimit: number): Finding[] {
    return [...this.active(), ...this.#findings("status = 'resolved' ORDER BY revision DESC LIMIT ?", resolvedLimit)];
  }

  resolvedAfter(revision: number): Finding[] {
    return this.#findings("revision > ? AND status = 'resolved' ORDER BY revision", revision);
  }

  /** Those that match and were raised after the finding `afterId`, in the order in which they were raised. */
  matching(filter: FindingFilter, afterId = '', limit = -1): Finding[] {
    const after = 'rowid > coalesce((SELECT rowid FROM findings WHERE id = :afterId), 0)';
    const condition = `${conditionsOf(filter, [...FILTER_KEYS])} AND ${after} ORDER BY rowid LIMIT :limit`;
    return this.#findings(condition, { ...filter, afterId, limit });
  }

  changedAfter(revision: number, limit: number): StoredFinding[] {
    return this.#select('revision > ? ORDER BY revision LIMIT ?', revision, limit);
  }

  lastRevision(): number {
    return this.#database.prepare<[], number>(`SELECT ${LAST.findings}`).pluck().get() ?? 0;
  }

  lastEpisodeId(): number {
    return this.#database.prepare<[], number>(`SELECT ${LAST.episodes}`).pluck().get() ?? 0;
  }

  episodesAfter(id: number, limit: number): StoredEpisode[] {
    const sql = `SELECT rowid AS id, host, drive, start_ms AS startMs, duration_ms AS durationMs, loss
      FROM episodes WHERE rowid > ? ORDER BY rowid LIMIT ?`;
    return this.#database.prepare<number[], StoredEpisode>(sql).all(id, limit);
  }

  episodesOf({ host, drive }: Partial<DriveId>, { fromMs, toMs }: Period): Episode[] {
    const sql = `SELECT host, drive, start_ms AS startMs, duration_ms AS durationMs, loss FROM episodes
      WHERE ${host === undefined ? '? IS NOT NULL' : 'host = ?'} AND drive = ? AND start_ms + duration_ms >= ? AND start_ms <= ? ORDER BY start_ms`;
    return this.#database.prepare<unknown[], Episode>(sql).all(host ?? '', drive ?? '', fromMs, toMs);
  }

  #findings(condition: string, ...values: unknown[]): Finding[] {
    return this.#select(condition, ...values).map(({ finding }) => finding);
  }

  #withAcknowledgement(finding: Finding): Finding {
    return this.#isAcknowledged(finding) ? { ...finding, acknowledged: true } : finding;
  }

  #isAcknowledged(finding: Finding): boolean {
    if (finding.status !== 'active') return false;
    const json = this.#database
      .prepare<[string], string>('SELECT json FROM notes WHERE name = ?')
      .pluck()
      .get(acknowledgementNote(finding));
    return isCoveredBy(json && JSON.parse(json), finding);
  }

  #select(condition: string, ...values: unknown[]): StoredFinding[] {
    const sql = `SELECT revision, changed_ms AS changedMs, json, diagnosis FROM findings WHERE ${condition}`;
    return this.#database
      .prepare<unknown[], { revision: number; changedMs: number; json: string; diagnosis: string | null }>(sql)
      .all(...values)
      .map(({ json, diagnosis, ...rest }) => ({
        ...rest,
        finding: this.#withAcknowledgement({
          ...withSeverity(JSON.parse(json)),
          ...(diagnosis && { diagnosis: JSON.parse(diagnosis) }),
        }),
      }));
  }
}
