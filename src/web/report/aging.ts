// How fast a drive's data reads at each age, in MB/s, under each firmware that the drive has had.

import { isReference, type Reading } from '../../model/reading.js';
import { DAY_MS, round, SECOND_MS } from '../../model/units.js';
import { mean, median } from '../../stats/summary.js';
import { AGE_EDGES_MS } from '../figures/age-curve.js';

/**
 * The modes that a curve can use, in order of preference. Whole buffered reads come first, since most programs read
 * that way and a slowdown costs them the most.
 */
export const AGING_MODES = {
  buffered: 'buffered whole-file reads',
  direct: 'direct whole-file reads',
  paired: 'single requests',
};
export type AgingMode = keyof typeof AGING_MODES;

/** Data counts as new up to this age, or up to this share of the oldest age if that is less. */
const NEW = { mostMs: 7 * DAY_MS, shareOfOldest: 1 / 4 };

export interface Aging {
  firmware: string | null;
  mode: AgingMode;
  /** In ascending order of age. */
  curve: [ageS: number, mbPerS: number][];
}

export interface Speeds {
  /** Null if no data was read while it was new, as under a firmware that was installed later. */
  new_mb_per_s: number | null;
  old_mb_per_s: number;
  old_age_s: number;
}

interface Bin {
  oldestMs: number;
  mbPerSByFile: Map<string, number[]>;
}

export class AgingCurves {
  readonly #bins = new Map<string, { firmware: string | null; mode: AgingMode; byAge: Map<number, Bin> }>();
  readonly #firstSeenMs = new Map<string, number>();

  /** Takes usable readings in time order. Data whose age is not known is taken to be new when it is first read. */
  add(reading: Reading): void {
    const { time, mode, file = '', firmware = null, written_at, throughput_mb_per_s = 0 } = reading;
    // The reference files are short, and the fragmented file is slow by design, so both would distort the curve.
    if (!(mode in AGING_MODES) || (mode === 'paired' && isReference(reading)) || /(^|\/)fragmented$/.test(file)) return;
    if (!this.#firstSeenMs.has(file)) this.#firstSeenMs.set(file, time);
    const ageMs = Math.max(SECOND_MS, time - (written_at ?? this.#firstSeenMs.get(file) ?? time));
    const [key, index] = [`${mode} ${firmware}`, AGE_EDGES_MS.findLastIndex((edgeMs) => edgeMs <= ageMs)];
    const own = this.#bins.get(key) ?? { firmware, mode: mode as AgingMode, byAge: new Map<number, Bin>() };
    const bin = own.byAge.get(index) ?? { oldestMs: 0, mbPerSByFile: new Map<string, number[]>() };
    const rates = bin.mbPerSByFile.get(file) ?? [];
    this.#bins.set(key, own);
    own.byAge.set(index, bin);
    bin.mbPerSByFile.set(file, rates);
    bin.oldestMs = Math.max(bin.oldestMs, ageMs);
    rates.push(throughput_mb_per_s);
  }

  /**
   * The speed at an age is the throughput of reading every file of that age once, so that one slow file among many
   * still lowers it.
   */
  curves(): Aging[] {
    const pointOf = ({ oldestMs, mbPerSByFile }: Bin): [number, number] => [
      Math.round(oldestMs / SECOND_MS),
      round(1 / mean([...mbPerSByFile.values()].map((rates) => 1 / median(rates))), 1),
    ];
    return [...this.#bins.values()].map(({ byAge, ...rest }) => ({
      ...rest,
      curve: [...byAge.values()].map(pointOf).sort((a, b) => a[0] - b[0]),
    }));
  }
}

/** `upToAgeS` lets drives with histories of different lengths be compared at one age. */
export function speedsOf({ curve }: Aging, upToAgeS = Number.POSITIVE_INFINITY): Speeds {
  // An age is that of its bin's oldest reading, so one bin's width is allowed for.
  const atOrBelow = curve.findLast(([ageS]) => ageS <= 1.09 * upToAgeS);
  // After a firmware update the curve has a gap between the rewritten files and those that were already old.
  const isInGap = (atOrBelow?.[0] ?? 0) < upToAgeS / 2;
  const [old_age_s = 0, old_mb_per_s = 0] = (isInGap && curve.find(([ageS]) => ageS > upToAgeS)) || atOrBelow || [];
  const newUpToS = Math.min(NEW.mostMs / SECOND_MS, NEW.shareOfOldest * old_age_s);
  const young = curve.filter(([ageS]) => ageS <= newUpToS).map(([, mbPerS]) => mbPerS);
  return { new_mb_per_s: young.length > 0 ? round(median(young), 1) : null, old_mb_per_s, old_age_s };
}

/** The mode in which the most of these drives were read. Ties go to the preferred mode. */
export function commonModeOf(drives: readonly (readonly Aging[])[]): AgingMode {
  const countOf = (mode: AgingMode): number =>
    drives.filter((agings) => agings.some((one) => one.mode === mode)).length;
  return (Object.keys(AGING_MODES) as AgingMode[]).reduce((best, mode) =>
    countOf(mode) > countOf(best) ? mode : best,
  );
}
