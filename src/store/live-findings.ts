import type { Diagnosis } from '../model/diagnosis.js';
import { type Episode, type Finding, isCacheStep } from '../model/finding.js';
import { pushRecent } from '../stats/summary.js';
import { type Acknowledgement, acknowledgementNote, isCoveredBy, type StoredFinding } from './findings.js';
import type { Note } from './note.js';
import type { Batch } from './writer-protocol.js';

/** Far more than a drive has in the time that its readings can wait. */
const MAX_WAITING_EPISODES = 10_000;

type Unsaved = Pick<Batch, 'findings' | 'diagnoses' | 'episodes'>;

/** The daemon's copy of the stored findings. What is not saved yet is shown and alerted on as if it had been. */
export class LiveFindings {
  /** In the order in which they were raised. */
  readonly #stored = new Map<string, StoredFinding>();
  readonly #findings = new Map<string, Batch['findings'][number]>();
  readonly #diagnoses = new Map<string, Batch['diagnoses'][number]>();
  #episodes: Episode[] = [];
  #lastRevision = 0;
  readonly #noteOf: (name: Note<Acknowledgement>) => Acknowledgement | undefined;
  readonly #onChange: () => void;

  constructor(noteOf: (name: Note<Acknowledgement>) => Acknowledgement | undefined, onChange: () => void) {
    this.#noteOf = noteOf;
    this.#onChange = onChange;
  }

  save(news: readonly Finding[], episodes: readonly Episode[], changedMs: number): void {
    for (const { diagnosis: _diagnosis, acknowledged: _acknowledged, ...finding } of news)
      this.#findings.set(finding.id, { finding, changedMs });
    for (const episode of episodes) pushRecent(this.#episodes, episode, MAX_WAITING_EPISODES);
    if (news.length + episodes.length > 0) this.#onChange();
  }

  setDiagnosis(id: string, diagnosis: Diagnosis, changedMs: number): void {
    this.#diagnoses.set(id, { id, diagnosis, changedMs });
    this.#onChange();
  }

  get(id: string): Finding | undefined {
    const [stored, unsaved] = [this.#stored.get(id)?.finding, this.#findings.get(id)?.finding];
    const diagnosis = this.#diagnoses.get(id)?.diagnosis ?? stored?.diagnosis;
    if (!unsaved || stored?.resolution === 'accepted')
      return stored && diagnosis !== stored.diagnosis ? { ...stored, diagnosis } : stored;
    const isAcknowledged = stored?.acknowledged && isCoveredBy(this.#noteOf(acknowledgementNote(unsaved)), unsaved);
    return { ...unsaved, ...(diagnosis && { diagnosis }), ...(isAcknowledged && { acknowledged: true }) };
  }

  /** In the order in which they were raised. */
  all(): Finding[] {
    const unstored = [...this.#findings.keys()].filter((id) => !this.#stored.has(id));
    return [...this.#stored.keys(), ...unstored].flatMap((id) => this.get(id) ?? []);
  }

  active(): Finding[] {
    return this.all().filter(({ status }) => status === 'active');
  }

  undiagnosed(): Finding[] {
    return this.active().filter(
      (finding) => finding.kind === 'permanent' && !isCacheStep(finding) && !finding.diagnosis,
    );
  }

  /** Those that are active, and then the latest that were resolved. */
  current(resolvedLimit: number): Finding[] {
    return [...this.active(), ...this.resolvedAfter(0).reverse().slice(0, resolvedLimit)];
  }

  resolvedAfter(revision: number): Finding[] {
    const revisionOf = ({ id, resolution }: Finding): number =>
      this.#findings.has(id) && resolution !== 'accepted'
        ? Number.MAX_SAFE_INTEGER
        : (this.#stored.get(id)?.revision ?? 0);
    return this.all()
      .filter((finding) => finding.status === 'resolved' && revisionOf(finding) > revision)
      .sort((one, other) => revisionOf(one) - revisionOf(other));
  }

  lastRevision(): number {
    return this.#lastRevision;
  }

  hasUnsaved(): boolean {
    return this.#findings.size + this.#diagnoses.size + this.#episodes.length > 0;
  }

  unsaved(): Unsaved {
    return {
      findings: [...this.#findings.values()],
      diagnoses: [...this.#diagnoses.values()],
      episodes: [...this.#episodes],
    };
  }

  stored(): StoredFinding[] {
    return [...this.#stored.values()];
  }

  /** Marks what `unsaved` returned as saved. Anything that has changed again since then stays unsaved. */
  markSaved({ findings, diagnoses, episodes }: Unsaved): void {
    for (const one of findings) if (this.#findings.get(one.finding.id) === one) this.#findings.delete(one.finding.id);
    for (const one of diagnoses) if (this.#diagnoses.get(one.id) === one) this.#diagnoses.delete(one.id);
    const saved = new Set(episodes);
    this.#episodes = this.#episodes.filter((episode) => !saved.has(episode));
  }

  /** Updates the copy with findings that were read from the database. With `isAll`, they replace the whole copy. */
  follow(stored: readonly StoredFinding[], lastRevision: number, isAll: boolean): void {
    if (isAll) this.#stored.clear();
    for (const one of stored) this.#stored.set(one.finding.id, one);
    this.#lastRevision = lastRevision;
  }

  /** Drops the unsaved findings and episodes of a forgotten drive, since saving them would bring its findings back. */
  forget(drive: string): void {
    for (const [id, { finding }] of this.#findings) if (finding.drive === drive) this.#findings.delete(id);
    this.#episodes = this.#episodes.filter((episode) => episode.drive !== drive);
  }
}
