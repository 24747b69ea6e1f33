import { createHash } from 'node:crypto';
import type { Finding, FindingBase, FindingKind } from '../model/finding.js';
import type { Reading } from '../model/reading.js';
import { formatTime, round } from '../model/units.js';

type Details<F> = F extends Finding ? Omit<F, Exclude<keyof FindingBase, 'file' | 'loss' | 'summary'>> : never;

/** What a detector knows about a slowdown. The ledger adds its identity and status. */
type Verdict = Details<Finding>;

type Subject = Pick<Reading, 'host' | 'drive'>;
export type Moment = Subject & Pick<Reading, 'time'>;

export function findingId(kind: FindingKind, ...identity: unknown[]): string {
  return `${kind}-${createHash('sha256').update(JSON.stringify(identity)).digest('hex').slice(0, 10)}`;
}

function keyOf({ host, drive }: Subject, kind: FindingKind, file = ''): string {
  return `${kind}\0${host ?? ''}\0${drive ?? ''}\0${file}`;
}

/** Gives each slowdown one finding for its whole life, and collects the findings that change. */
export class Ledger {
  readonly #open: Map<string, Finding>;
  readonly #changed = new Map<string, Finding>();

  constructor(open: Map<string, Finding>) {
    this.#open = open;
  }

  isActive(subject: Subject, kind: FindingKind, file?: string): boolean {
    return this.#open.size > 0 && this.#open.get(keyOf(subject, kind, file))?.status === 'active';
  }

  /** Raises a finding, or brings the one that stands up to date. */
  report(now: Moment, onsetMs: number, verdict: Verdict): void {
    const key = keyOf(now, verdict.kind, verdict.file);
    const standing = this.#open.get(key);
    const finding: Finding = {
      id: standing?.id ?? findingId(verdict.kind, key, now.time),
      host: now.host ?? null,
      drive: now.drive ?? null,
      status: 'active',
      onset: standing?.onset ?? formatTime(onsetMs),
      detected_at: standing?.detected_at ?? formatTime(now.time),
      ...verdict,
      loss: round(Math.max(0, verdict.loss), 3),
    };
    this.#open.set(key, finding);
    this.#changed.set(finding.id, finding);
  }

  resolve(now: Moment, kind: FindingKind, file?: string): void {
    const key = keyOf(now, kind, file);
    const standing = this.#open.get(key);
    if (standing?.status !== 'active') return;
    const finding: Finding = { ...standing, status: 'resolved', resolved_at: formatTime(now.time) };
    // A drive has one temporal finding, which returns if its episodes do.
    if (kind === 'temporal') this.#open.set(key, finding);
    else this.#open.delete(key);
    this.#changed.set(finding.id, finding);
  }

  takeChanged(): Finding[] {
    const changed = [...this.#changed.values()];
    this.#changed.clear();
    return changed;
  }
}
