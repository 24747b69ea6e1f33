import { createHash } from 'node:crypto';
import {
  type Finding,
  type FindingBase,
  type FindingKind,
  isMuchWorse,
  type Resolution,
  SEVERITY_OF_KIND,
} from '../model/finding.js';
import type { Reading } from '../model/reading.js';
import { formatTime, round } from '../model/units.js';

type Details<F> = F extends Finding ? Omit<F, Exclude<keyof FindingBase, 'file' | 'loss' | 'summary'>> : never;

/** What a detector knows about a slowdown. The ledger adds its identity and status, and the severity of its kind. */
export type Verdict = Details<Finding> & Partial<Pick<Finding, 'severity'>>;

type OnDrive = Pick<Reading, 'host' | 'drive'>;
export type Moment = OnDrive & Pick<Reading, 'time'>;

export interface Entry {
  finding: Finding;
  /** The finding as it was when its loss was greatest. */
  worst: Finding;
  /**
   * Set for a finding loaded from the store that no detector has raised again: the comparisons and rounds left before
   * it is resolved.
   */
  readingsToClear?: number;
}

/** Enough comparisons and rounds for every detector to raise a stored finding again if it is still true. */
const READINGS_TO_CLEAR_INHERITED = 24;
/** A finding whose loss has fallen below this share of its worst is resolved with its worst figures. */
const FADED_SHARE = 2 / 3;

export function findingId(kind: FindingKind, ...identity: unknown[]): string {
  return `${kind}-${createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 10)}`;
}

function keyOf({ host, drive }: OnDrive | Finding, kind: FindingKind, file = ''): string {
  return `${kind}\0${host ?? ''}\0${drive ?? ''}\0${file}`;
}

/** The file or folder that a finding is about. */
export function pathOf(finding: Verdict | Finding): string | undefined {
  return finding.kind === 'permanent' ? (finding.file ?? finding.dir) : finding.file;
}

/** Whether `one` has the greater loss. A loss measured in rounds outranks one estimated from comparisons. */
function isWorse(one: Finding, other: Finding): boolean {
  const [isMeasured, isOtherMeasured] = [one, other].map((finding) => 'modes' in finding && finding.modes.length > 0);
  return isMeasured === isOtherMeasured ? one.loss > other.loss : isMeasured === true;
}

function resolved({ recovering: _recovering, ...finding }: Finding, timeMs: number, resolution: Resolution): Finding {
  return { ...finding, status: 'resolved', resolved_at: formatTime(timeMs), resolution };
}

/** Gives each slowdown one finding for its whole life, and collects the findings that change. */
export class Ledger {
  readonly #open: Map<string, Entry>;
  readonly #acceptedLosses: Map<string, number>;
  readonly #changed = new Map<string, Finding>();

  constructor(open: Map<string, Entry>, acceptedLosses: Map<string, number>) {
    this.#open = open;
    this.#acceptedLosses = acceptedLosses;
  }

  isActive(drive: OnDrive, kind: FindingKind, file?: string): boolean {
    return this.#open.size > 0 && this.#open.get(keyOf(drive, kind, file))?.finding.status === 'active';
  }

  active(): Finding[] {
    return [...this.#open.values()].flatMap(({ finding }) => (finding.status === 'active' ? finding : []));
  }

  /** Raises a finding, or updates the open one. */
  report(now: Moment, onsetMs: number, verdict: Verdict): void {
    const key = keyOf(now, verdict.kind, pathOf(verdict));
    const acceptedLoss = this.#acceptedLosses.get(key);
    if (acceptedLoss !== undefined && !isMuchWorse(acceptedLoss, verdict.loss)) return;
    this.#acceptedLosses.delete(key);
    const { finding: standing, worst } = this.#open.get(key) ?? {};
    const finding: Finding = {
      id: standing?.id ?? findingId(verdict.kind, key, now.time),
      host: now.host ?? null,
      drive: now.drive ?? null,
      status: 'active',
      severity: SEVERITY_OF_KIND[verdict.kind],
      onset: standing?.onset ?? formatTime(onsetMs),
      detected_at: standing?.detected_at ?? formatTime(now.time),
      ...verdict,
      loss: round(Math.max(0, verdict.loss), 3),
    };
    this.#open.set(key, { finding, worst: worst && isWorse(worst, finding) ? worst : finding });
    this.#changed.set(finding.id, finding);
  }

  /** Sets or clears the `recovering` flag of an active finding. The next `report` also clears it. */
  noteRecovering(drive: OnDrive, kind: FindingKind, file: string | undefined, isRecovering: boolean): void {
    const entry = this.#open.get(keyOf(drive, kind, file));
    if (entry?.finding.status !== 'active' || isRecovering === !!entry.finding.recovering) return;
    const { recovering: _recovering, ...finding } = entry.finding;
    entry.finding = isRecovering ? { ...finding, recovering: true } : finding;
    this.#changed.set(finding.id, entry.finding);
  }

  /** Resolves a finding that the detector has no alarm for, unless it came from the store and is still being tested. */
  clear(now: Moment, kind: FindingKind, file?: string): void {
    if (this.#open.size > 0 && this.#open.get(keyOf(now, kind, file))?.readingsToClear === undefined) {
      this.resolve(now, kind, file);
    }
  }

  resolve(now: Moment, kind: FindingKind, file?: string, resolution: Resolution = 'recovered'): void {
    const key = keyOf(now, kind, file);
    const entry = this.#open.get(key);
    this.#acceptedLosses.delete(key);
    if (entry?.finding.status !== 'active') return;
    const { finding: last, worst } = entry;
    const hasFaded = (kind === 'permanent' || kind === 'drive-wide') && last.loss < FADED_SHARE * worst.loss;
    const finding = resolved(
      hasFaded ? { ...worst, host: last.host, severity: last.severity } : last,
      now.time,
      resolution,
    );
    // A drive has one temporal finding, which returns if its episodes do.
    if (kind === 'temporal') this.#open.set(key, { finding, worst: finding });
    else this.#open.delete(key);
    this.#changed.set(finding.id, finding);
  }

  /**
   * Drops a finding that the operator has accepted, which the store has already resolved. For kinds with no baseline to
   * move, the loss is remembered, and the finding is raised again only if it gets much worse.
   */
  accept(finding: Finding): void {
    const [{ kind, loss }, file] = [finding, pathOf(finding)];
    this.#drop(keyOf(finding, kind, file));
    // A drive that has slowed, as in a slower slot, also lags its peers, so accept that finding too.
    if (kind === 'drive-wide') this.#acceptedLosses.set(keyOf(finding, 'slow-drive'), loss);
    else if (kind !== 'permanent') this.#acceptedLosses.set(keyOf(finding, kind, file), loss);
  }

  forget(drive: string): void {
    for (const key of [...this.#open.keys(), ...this.#acceptedLosses.keys()])
      if (key.split('\0')[2] === drive) this.#drop(key);
    for (const [id, finding] of this.#changed) if (finding.drive === drive) this.#changed.delete(id);
  }

  #drop(key: string): void {
    this.#changed.delete(this.#open.get(key)?.finding.id ?? '');
    this.#open.delete(key);
    this.#acceptedLosses.delete(key);
  }

  /**
   * Replaces the open findings with the stored ones after a replay of old readings. A finding that the replay raised is
   * published only if the store has never had one for that slowdown; otherwise a new reading must raise it.
   */
  adopt(stored: readonly Finding[], nowMs: number): void {
    const replayed = new Map(this.#open);
    const latest = new Map<string, Finding>();
    this.#changed.clear();
    for (const { diagnosis: _diagnosis, acknowledged: _acknowledged, ...finding } of stored) {
      if (finding.kind === 'monitor') continue;
      const key = keyOf(finding, finding.kind, pathOf(finding));
      const earlier = latest.get(key);
      if (earlier?.status === 'active' && finding.status !== 'active') continue;
      // Format version 1 could hold two active findings for one slowdown. Only the later one stays active.
      if (earlier?.status === 'active') this.#changed.set(earlier.id, resolved(earlier, nowMs, 'no-longer-watched'));
      latest.set(key, finding);
    }
    for (const [key, { finding }] of replayed) {
      if (latest.has(key) || finding.status !== 'active') this.#open.delete(key);
      else this.#changed.set(finding.id, finding);
    }
    for (const [key, finding] of latest) {
      if (finding.status !== 'active' && (finding.kind !== 'temporal' || finding.resolution === 'accepted')) continue;
      const entry = replayed.get(key);
      const isConfirmed = finding.status !== 'active' || entry?.finding.status === 'active';
      this.#open.set(key, {
        finding,
        worst: entry?.worst.id === finding.id ? entry.worst : finding,
        readingsToClear: isConfirmed ? entry?.readingsToClear : READINGS_TO_CLEAR_INHERITED,
      });
    }
  }

  /** Counts a comparison or round of these files against the adopted findings that no detector has raised again. */
  countAgainstInherited(now: Moment, files: readonly (string | undefined)[]): void {
    for (const entry of this.#open.values()) {
      const [{ kind }, file] = [entry.finding, pathOf(entry.finding)];
      if (entry.readingsToClear === undefined || this.#open.get(keyOf(now, kind, file)) !== entry) continue;
      if ((file === undefined || files.includes(file)) && --entry.readingsToClear <= 0) this.resolve(now, kind, file);
    }
  }

  /** Moves a drive's findings and accepted losses to its host's new name. */
  rename(from: OnDrive, to: OnDrive): void {
    for (const [key, loss] of [...this.#acceptedLosses]) {
      const [kind, , , file] = key.split('\0') as [FindingKind, string, string, string];
      if (key === keyOf(from, kind, file) && this.#acceptedLosses.delete(key))
        this.#acceptedLosses.set(keyOf(to, kind, file), loss);
    }
    for (const [key, entry] of [...this.#open]) {
      const [{ kind }, file] = [entry.finding, pathOf(entry.finding)];
      if (key !== keyOf(from, kind, file)) continue;
      entry.finding = { ...entry.finding, host: to.host ?? null };
      this.#open.delete(key);
      this.#open.set(keyOf(to, kind, file), entry);
      if (entry.finding.status === 'active') this.#changed.set(entry.finding.id, entry.finding);
    }
  }

  takeChanged(): Finding[] {
    const changed = [...this.#changed.values()];
    this.#changed.clear();
    return changed;
  }
}
