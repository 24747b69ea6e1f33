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

/** How much slower than others it reads. Peers tell that more precisely than young data, unless they have slowed too. */
export function shiftOf(mode: JudgedMode, file: FileHistory, sinceMs?: number): number {
  const [overPeers, overYoung] = [medianSince(file, 'overPeers', sinceMs), medianSince(file, 'overYoung', sinceMs)];
  const { drift, generation } = PRECISION[mode];
  const arePeersSound =
    overPeers > Math.max(drift, overYoung - generation || 0) && (overPeers > overYoung / 2 || Number.isNaN(overYoung));
  return arePeersSound || !(overYoung > generation) ? overPeers : overYoung;
}

/** How much slower than its own past it reads in rounds; NaN if it has none. */
export function ownShiftOf(file: FileHistory, sinceMs?: number): number {
  if (!isLearned(file.usual)) return Number.NaN;
  return medianSince(file, 'slowness', sinceMs) - Math.min(file.usual.value, file.lately ?? file.usual.value);
}

/** False where a file has kept its speed and the others have become faster. */
export function hasSlowedItself(mode: JudgedMode, file: FileHistory, sinceMs: number): boolean {
  return ownShiftOf(file, sinceMs) >= OWN_SHARE * Math.max(PRECISION[mode].drift, shiftOf(mode, file, sinceMs));
}
