import type { Diagnosis } from '../model/diagnosis.js';
import type { Episode, Finding } from '../model/finding.js';
import type { Database } from './database.js';
import { conditionsOf } from './filter.js';
import type { Period, Subject } from './history.js';

interface StoredFinding {
  /** Rises with every change to any finding, so that an output can follow with a cursor. */
  revision: number;
  changedMs: number;
  finding: Finding;
}

interface StoredEpisode extends Episode {
  id: number;
}

type FindingFilter = Partial<Record<(typeof FILTER_KEYS)[number], string | null>>;

const NEXT_REVISION = '(SELECT coalesce(max(revision), 0) + 1 FROM findings)';
const FILTER_KEYS = ['id', 'kind', 'status', 'host', 'drive', 'file'] as const;

export class FindingTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Saving the same news twice, as happens after a crash, changes nothing. */
  save(findings: readonly Finding[], episodes: readonly Episode[], nowMs: number): void {
    const saveFinding = this.#database.prepare(`
      INSERT INTO findings VALUES (?, ${NEXT_REVISION}, ?, ?, ?, NULL)
      ON CONFLICT (id) DO UPDATE
      SET revision = excluded.revision, changed_ms = excluded.changed_ms, status = excluded.status, json = excluded.json
      WHERE json != excluded.json`);
    const saveEpisode = this.#database.prepare('INSERT OR IGNORE INTO episodes VALUES (?, ?, ?, ?, ?)');
    this.#database.transaction(() => {
      for (const finding of findings) saveFinding.run(finding.id, nowMs, finding.status, JSON.stringify(finding));
      for (const { host, drive, startMs, durationMs, loss } of episodes) {
        saveEpisode.run(host ?? '', drive ?? '', startMs, durationMs, loss);
      }
    })();
  }

  /** Apart from the rest, which the detectors write afresh with each reading. */
  setDiagnosis(id: string, diagnosis: Diagnosis, nowMs: number): void {
    const sql = `UPDATE findings SET diagnosis = ?, changed_ms = ?, revision = ${NEXT_REVISION} WHERE id = ?`;
    this.#database.prepare(sql).run(JSON.stringify(diagnosis), nowMs, id);
  }

  undiagnosed(): Finding[] {
    return this.active().filter((finding) => finding.kind === 'permanent' && !finding.diagnosis);
  }

  get(id: string): Finding | undefined {
    return this.#select('id = ?', id)[0]?.finding;
  }

  active(): Finding[] {
    return this.#select("status = 'active' ORDER BY rowid").map(({ finding }) => finding);
  }

  /** Those that are active, and then the latest that were resolved. */
  current(resolvedLimit: number): Finding[] {
    const resolved = this.#select("status = 'resolved' ORDER BY revision DESC LIMIT ?", resolvedLimit);
    return [...this.active(), ...resolved.map(({ finding }) => finding)];
  }

  /** Those that match and were raised after the finding `afterId`, in the order in which they were raised. */
  matching(filter: FindingFilter, afterId = '', limit = -1): Finding[] {
    const after = 'rowid > coalesce((SELECT rowid FROM findings WHERE id = :afterId), 0)';
    const condition = `${conditionsOf(filter, [...FILTER_KEYS])} AND ${after} ORDER BY rowid LIMIT :limit`;
    return this.#select(condition, { ...filter, afterId, limit }).map(({ finding }) => finding);
  }

  changedAfter(revision: number, limit: number): StoredFinding[] {
    return this.#select('revision > ? ORDER BY revision LIMIT ?', revision, limit);
  }

  lastRevision(): number {
    return this.#database.prepare<[], number | null>('SELECT max(revision) FROM findings').pluck().get() ?? 0;
  }

  episodesAfter(id: number, limit: number): StoredEpisode[] {
    const sql = `SELECT rowid AS id, host, drive, start_ms AS startMs, duration_ms AS durationMs, loss
      FROM episodes WHERE rowid > ? ORDER BY rowid LIMIT ?`;
    return this.#database.prepare<number[], StoredEpisode>(sql).all(id, limit);
  }

  episodesOf({ host, drive }: Subject, { fromMs, toMs }: Period): Episode[] {
    const sql = `SELECT host, drive, start_ms AS startMs, duration_ms AS durationMs, loss FROM episodes
      WHERE host = ? AND drive = ? AND start_ms + duration_ms >= ? AND start_ms <= ? ORDER BY start_ms`;
    return this.#database.prepare<unknown[], Episode>(sql).all(host ?? '', drive ?? '', fromMs, toMs);
  }

  #select(condition: string, ...values: unknown[]): StoredFinding[] {
    const sql = `SELECT revision, changed_ms AS changedMs, json, diagnosis FROM findings WHERE ${condition}`;
    return this.#database
      .prepare<unknown[], { revision: number; changedMs: number; json: string; diagnosis: string | null }>(sql)
      .all(...values)
      .map(({ json, diagnosis, ...rest }) => ({
        ...rest,
        finding: { ...JSON.parse(json), ...(diagnosis && { diagnosis: JSON.parse(diagnosis) }) },
      }));
  }
}
