import { isLearned } from '../../stats/baseline.js';
import { median } from '../../stats/summary.js';
import { type JudgedMode, PRECISION } from './signals.js';
import { type FileHistory, type Sample, testsOf } from './state.js';

/** A slowdown against others is the file's own if its own past shows this share of it. */
const OWN_SHARE = 2 / 3;

/** Of the earliest test that stands raised. */
export function onsetMsOf(file: FileHistory): number {
  return Math.min(...testsOf(file).flatMap(({ isRaised, onsetMs }) => (isRaised ? onsetMs : [])));
}

export function samplesSince(file: FileHistory, sinceMs = onsetMsOf(file)): Sample[] {
  return file.samples.filter(({ timeMs }) => timeMs >= sinceMs);
}

/** NaN if no sample has it. */
export function medianSince(
  file: FileHistory,
  figure: 'slowness' | 'mbPerS' | 'yardstickMbPerS' | 'overPeers' | 'overYoung',
  sinceMs?: number,
): number {
  return median(
    samplesSince(file, sinceMs)
      .map((sample) => sample[figure])
      .filter(Number.isFinite),
  );
}

/**
 * How much slower it reads than it should. Peers tell that precisely, unless they have slowed too; young data differs
 * by its layout; and its own past by the load. Rounds take the middle of the three, and
 * claim little more than the file has lost itself.
 */
export function shiftOf(mode: JudgedMode, file: FileHistory, sinceMs?: number): number {
  const [overPeers, overYoung] = [medianSince(file, 'overPeers', sinceMs), medianSince(file, 'overYoung', sinceMs)];
  const { drift, generation } = PRECISION[mode];
  if (mode !== 'paired') {
    const own = ownShiftOf(file, sinceMs);
    const middle = median([overPeers, overYoung, own].filter(Number.isFinite));
    return own > middle / 2 ? Math.min(middle, own + drift / 2) : middle;
  }
  const havePeersSlowed = overYoung > generation && !(overPeers > Math.max(drift, overYoung - generation));
  return havePeersSlowed ? overYoung : overPeers;
}

/** How much slower than its own past it reads in rounds; NaN if it has none. */
function ownShiftOf(file: FileHistory, sinceMs?: number): number {
  if (!isLearned(file.usual)) return Number.NaN;
  return medianSince(file, 'slowness', sinceMs) - Math.min(file.usual.value, file.lately ?? file.usual.value);
}

/** Whether its own past bears out a `shift`. It does not where the file has kept its speed and others have gained. */
export function hasSlowedItself(file: FileHistory, sinceMs: number, shift: number): boolean {
  return ownShiftOf(file, sinceMs) >= OWN_SHARE * shift;
}
