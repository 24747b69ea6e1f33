import { createHash } from 'node:crypto';
import { isUrgent, type MonitorFinding, SEVERITY_OF_KIND } from '../../model/finding.js';
import { DAY_MS, formatTime } from '../../model/units.js';

export type Trouble = Pick<MonitorFinding, 'problem' | 'dir' | 'destination_id' | 'drive' | 'summary'>;

/**
 * The troubles that have no finding yet, each with a count of the ticks in which it was present. A tick without the
 * trouble subtracts one and does not reset the count, so a trouble that is present most of the time is still raised.
 */
type Pending = Map<string, { ticks: number; onsetMs: number }>;

/** The self-check's state that survives a reload. Without it, repeated reloads would postpone findings indefinitely. */
export interface SelfCheckState {
  pending: Pending;
  /** By the monotonic clock. */
  lastTickMs?: number;
}

/** The ticks that a trouble must last to become a finding: enough for a remount, or to upgrade an output's server. */
const TICKS_TO_RAISE = { urgent: 5, ofOutput: 120 };
/** These problems become findings at once, because they do not go away by waiting. */
const RAISED_AT_ONCE: readonly Trouble['problem'][] = ['state-damaged', 'state-replaced', 'internal-error'];
/**
 * The trouble-free ticks that resolve a finding. Each relapse within a week multiplies them, up to 16 hours at the
 * default schedule, so that an intermittent trouble stays one finding.
 */
const TICKS_TO_RESOLVE = { first: 15, factor: 4, mostRelapses: 3, memoryMs: 7 * DAY_MS };

/** A folder has one finding at a time, whose problem may change as a drive goes from bad to worse. */
function keyOf({ problem, dir, destination_id }: Trouble): string {
  return dir ?? destination_id ?? problem;
}

/** Turns troubles that last into findings, and resolves those whose trouble has stayed away. */
export class MonitorFindings {
  readonly #host: string;
  readonly #dirs: () => readonly string[];
  readonly #pending: Pending;
  readonly #goodTicks = new Map<string, number>();

  constructor(host: string, watchedDirs: () => readonly string[], pending: Pending = new Map()) {
    this.#host = host;
    this.#dirs = watchedDirs;
    this.#pending = pending;
  }

  /** Returns the findings that have changed. `stored` has the active ones and those that were resolved lately. */
  tick(troubles: readonly Trouble[], stored: readonly MonitorFinding[], nowMs: number): MonitorFinding[] {
    const present = new Map(troubles.map((trouble) => [keyOf(trouble), trouble]));
    const active = stored.filter(({ status }) => status === 'active');
    for (const [key, pending] of this.#pending)
      if (!present.has(key) && --pending.ticks <= 0) this.#pending.delete(key);
    return [
      ...active.flatMap((finding) => this.#follow(finding, present.get(keyOf(finding)), stored, nowMs)),
      ...troubles.flatMap((one) =>
        active.some((finding) => keyOf(finding) === keyOf(one)) ? [] : this.#raise(one, nowMs),
      ),
    ];
  }

  #raise(trouble: Trouble, nowMs: number): MonitorFinding[] {
    const key = keyOf(trouble);
    const pending = this.#pending.get(key) ?? { ticks: 0, onsetMs: nowMs };
    this.#pending.set(key, pending);
    const finding: MonitorFinding = {
      id: `monitor-${createHash('sha256').update(`${this.#host} ${key} ${nowMs}`).digest('hex').slice(0, 10)}`,
      ...{ kind: 'monitor', host: this.#host, status: 'active', severity: SEVERITY_OF_KIND.monitor, loss: 0 },
      ...{ onset: formatTime(pending.onsetMs), detected_at: formatTime(nowMs) },
      ...trouble,
    };
    const ticks = TICKS_TO_RAISE[isUrgent(finding) ? 'urgent' : 'ofOutput'];
    if (!RAISED_AT_ONCE.includes(trouble.problem) && ++pending.ticks <= ticks) return [];
    this.#pending.delete(key);
    return [finding];
  }

  #follow(
    finding: MonitorFinding,
    trouble: Trouble | undefined,
    stored: readonly MonitorFinding[],
    nowMs: number,
  ): MonitorFinding[] {
    const goodTicks = trouble ? 0 : (this.#goodTicks.get(finding.id) ?? 0) + 1;
    this.#goodTicks.set(finding.id, goodTicks);
    const { recovering, ...standing } = finding;
    if (trouble)
      return trouble.problem === finding.problem && !recovering
        ? []
        : [{ ...standing, ...trouble, drive: finding.drive }];
    const { first, factor, mostRelapses, memoryMs } = TICKS_TO_RESOLVE;
    const relapses = stored.filter(
      (other) => keyOf(other) === keyOf(finding) && nowMs - Date.parse(other.resolved_at ?? '') < memoryMs,
    );
    const isWatched = finding.dir === undefined || this.#dirs().includes(finding.dir);
    if (isWatched && goodTicks < first * factor ** Math.min(mostRelapses, relapses.length))
      return recovering ? [] : [{ ...standing, recovering: true }];
    this.#goodTicks.delete(finding.id);
    const resolution = isWatched ? 'recovered' : 'no-longer-watched';
    return [{ ...standing, status: 'resolved', resolved_at: formatTime(nowMs), resolution }];
  }
}
