import type { Diagnosis } from '../model/diagnosis.js';
import { type Episode, type Finding, hasSpread, isMuchWorse, rangeCountOf } from '../model/finding.js';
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

/** Outputs follow these numbers, so those of deleted rows are never given out again. */
const lastOf = (column: string, table: string): string => `max(
  coalesce((SELECT max(${column}) FROM ${table}), 0),
  coalesce((SELECT json + 0 FROM notes WHERE name = 'last of ${table}'), 0))`;
const LAST = { findings: lastOf('revision', 'findings'), episodes: lastOf('rowid', 'episodes') };
const NEXT_REVISION = `${LAST.findings} + 1`;
const FILTER_KEYS = ['id', 'kind', 'status', 'host', 'drive', 'file'] as const;

function noteOf({ id }: Finding): string {
  return `acknowledged ${id}`;
}

export class FindingTable {
  readonly #database: Database;
  /** What a full disk has kept from being saved. It is shown and alerted on as if it had been. */
  readonly #unsaved = { findings: new Map<string, Finding>(), episodes: [] as Episode[] };

  constructor(database: Database) {
    this.#database = database;
  }

  /** Saving the same news twice, as happens after a crash, changes nothing. If it throws, the next call saves this news too. */
  save(news: readonly Finding[], newEpisodes: readonly Episode[], nowMs: number): void {
    const { findings, episodes } = this.#unsaved;
    for (const { diagnosis: _diagnosis, acknowledged: _acknowledged, ...finding } of news)
      findings.set(finding.id, finding);
    for (const episode of newEpisodes) episodes.push(episode);
    if (!this.hasUnsaved()) return;
    const saveFinding = this.#database.prepare(`
      INSERT INTO findings VALUES (?, ${NEXT_REVISION}, ?, ?, ?, NULL)
      ON CONFLICT (id) DO UPDATE
      SET revision = excluded.revision, changed_ms = excluded.changed_ms, status = excluded.status, json = excluded.json
      WHERE json != excluded.json AND json ->> 'resolution' IS NOT 'accepted'`);
    const saveEpisode = this.#database.prepare(`
      INSERT OR IGNORE INTO episodes (rowid, host, drive, start_ms, duration_ms, loss) VALUES (${LAST.episodes} + 1, ?, ?, ?, ?, ?)`);
    this.#database.transaction(() => {
      for (const finding of findings.values()) {
        saveFinding.run(finding.id, nowMs, finding.status, JSON.stringify(finding));
        // An acknowledgement lapses for good.
        if (!this.#isAcknowledged(finding))
          this.#database.prepare('DELETE FROM notes WHERE name = ?').run(noteOf(finding));
      }
      for (const { host, drive, startMs, durationMs, loss } of episodes) {
        saveEpisode.run(host ?? '', drive ?? '', startMs, durationMs, loss);
      }
    })();
    findings.clear();
    episodes.length = 0;
  }

  /** With its episodes. */
  deleteDrive(drive: string): void {
    const run = (sql: string, ...values: string[]): unknown => this.#database.prepare(sql).run(...values);
    for (const [table, last] of Object.entries(LAST))
      run(`INSERT OR REPLACE INTO notes SELECT 'last of ${table}', ${last}`);
    for (const finding of this.matching({ drive })) run('DELETE FROM notes WHERE name = ?', noteOf(finding));
    run("DELETE FROM findings WHERE json ->> 'drive' = ?", drive);
    run('DELETE FROM episodes WHERE drive = ?', drive);
  }

  hasUnsaved(): boolean {
    return this.#unsaved.findings.size + this.#unsaved.episodes.length > 0;
  }

  acknowledge(finding: Finding): void {
    const sql = 'INSERT OR REPLACE INTO notes VALUES (?, ?)';
    this.#database
      .prepare(sql)
      .run(noteOf(finding), JSON.stringify({ loss: finding.loss, ranges: rangeCountOf(finding) }));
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
    return this.#withUnsaved(this.#select('id = ?', id), (finding) => finding.id === id)[0];
  }

  active(): Finding[] {
    return this.#withUnsaved(this.#select("status = 'active' ORDER BY rowid"), ({ status }) => status === 'active');
  }

  /** Those that are active, and then the latest that were resolved. */
  current(resolvedLimit: number): Finding[] {
    const resolved = this.#select("status = 'resolved' ORDER BY revision DESC LIMIT ?", resolvedLimit);
    return [...this.active(), ...this.#withUnsaved(resolved, ({ status }) => status === 'resolved')];
  }

  resolvedAfter(revision: number): Finding[] {
    const resolved = this.#select("revision > ? AND status = 'resolved' ORDER BY revision", revision);
    return this.#withUnsaved(resolved, ({ status }) => status === 'resolved');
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
    return this.#database.prepare<[], number>(`SELECT ${LAST.findings}`).pluck().get() ?? 0;
  }

  episodesAfter(id: number, limit: number): StoredEpisode[] {
    const sql = `SELECT rowid AS id, host, drive, start_ms AS startMs, duration_ms AS durationMs, loss
      FROM episodes WHERE rowid > ? ORDER BY rowid LIMIT ?`;
    return this.#database.prepare<number[], StoredEpisode>(sql).all(id, limit);
  }

  episodesOf({ host, drive }: Partial<Subject>, { fromMs, toMs }: Period): Episode[] {
    const sql = `SELECT host, drive, start_ms AS startMs, duration_ms AS durationMs, loss FROM episodes
      WHERE ${host === undefined ? '? IS NOT NULL' : 'host = ?'} AND drive = ? AND start_ms + duration_ms >= ? AND start_ms <= ? ORDER BY start_ms`;
    return this.#database.prepare<unknown[], Episode>(sql).all(host ?? '', drive ?? '', fromMs, toMs);
  }

  #withUnsaved(stored: readonly StoredFinding[], matches: (finding: Finding) => boolean): Finding[] {
    const all = new Map(stored.map(({ finding }) => [finding.id, finding]));
    for (const finding of this.#unsaved.findings.values()) {
      const diagnosis = all.get(finding.id)?.diagnosis;
      all.set(finding.id, this.#withAcknowledgement({ ...finding, ...(diagnosis && { diagnosis }) }));
    }
    return [...all.values()].filter(matches);
  }

  #withAcknowledgement(finding: Finding): Finding {
    return this.#isAcknowledged(finding) ? { ...finding, acknowledged: true } : finding;
  }

  #isAcknowledged(finding: Finding): boolean {
    if (finding.status !== 'active') return false;
    const json = this.#database
      .prepare<[string], string>('SELECT json FROM notes WHERE name = ?')
      .pluck()
      .get(noteOf(finding));
    const then: { loss: number; ranges?: number } | undefined = json && JSON.parse(json);
    return then !== undefined && !isMuchWorse(then.loss, finding.loss) && !hasSpread(then.ranges, finding);
  }

  #select(condition: string, ...values: unknown[]): StoredFinding[] {
    const sql = `SELECT revision, changed_ms AS changedMs, json, diagnosis FROM findings WHERE ${condition}`;
    return this.#database
      .prepare<unknown[], { revision: number; changedMs: number; json: string; diagnosis: string | null }>(sql)
      .all(...values)
      .map(({ json, diagnosis, ...rest }) => ({
        ...rest,
        finding: this.#withAcknowledgement({
          ...JSON.parse(json),
          ...(diagnosis && { diagnosis: JSON.parse(diagnosis) }),
        }),
      }));
  }
}
