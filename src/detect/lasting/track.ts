import { addDrop, type Cusum, type Doubt, evidenceOf, newCusum, PROOF, runOf, weighDrop } from '../../stats/cusum.js';
import { clamp, median, pushRecent } from '../../stats/summary.js';

/** One logarithm of speed followed through time: a file's against its peers, or the drive's against its past. */
export interface Track {
  /** The first values, whose median starts the baseline. */
  first: number[];
  baseline: number;
  count: number;
  cusum: Cusum;
  /** The latest values less the baseline. */
  residuals: number[];
}

/** A drop that has been proven. */
export interface Slowdown {
  onsetMs: number;
  drop: number;
  /** The evidence that it has gone. */
  recovery: number;
}

export const MIN_BASELINE_READINGS = 5;
/** The baseline then stands still, since one that rolled on would absorb slow decay. */
const MAX_BASELINE_READINGS = 200;
export const RECENT_READINGS = 24;
/** Evidence beyond this stops a track from learning, or from teaching the noise estimate. */
const SUSPICION = PROOF / 3;
const FALL_SIGMAS = 2;
/** A file has recovered when it is this close to its baseline, or has made up three quarters of its loss. */
const RECOVERED = { drop: 0.025, share: 0.25, readings: 5 };

export function newTrack(): Track {
  return { first: [], baseline: 0, count: 0, cusum: newCusum(), residuals: [] };
}

export function hasBaseline(track: Track): boolean {
  return track.count >= MIN_BASELINE_READINGS;
}

export function isCalm(track: Track): boolean {
  return evidenceOf(track.cusum) < SUSPICION;
}

/** Low for a day, if not yet by enough to be suspect. Learning from it now would absorb a small drop. */
export function isLow(track: Track, sigma: number): boolean {
  if (evidenceOf(track.cusum) === 0 || track.residuals.length < RECENT_READINGS) return false;
  return recentDrop(track) > Math.max(RECOVERED.drop, 0.6 * sigma);
}

/** Far below twice running. A young baseline on a noisy drive would absorb such a step sooner than it is proven. */
export function hasFallen(track: Track, residual: number, sigma: number): boolean {
  return Math.max(residual, track.residuals.at(-1) ?? 0) < -FALL_SIGMAS * sigma;
}

export function isProven(track: Track): boolean {
  return evidenceOf(track.cusum) >= PROOF;
}

/** Three standard errors of the baseline: a drop within them may be the baseline's own mistake. */
export function baselineMargin(track: Track, sigma: number): number {
  return (3 * sigma) / Math.sqrt(track.count);
}

export function learnBaseline(track: Track, value: number, sigma: number): void {
  if (track.count >= MAX_BASELINE_READINGS) return;
  track.count++;
  if (track.count <= MIN_BASELINE_READINGS) {
    track.first.push(value);
    track.baseline = median(track.first);
  } else {
    track.baseline += clamp(value - track.baseline, -2 * sigma, 2 * sigma) / track.count;
  }
}

export function test(track: Track, residual: number, timeMs: number, doubt: Doubt): void {
  pushRecent(track.residuals, residual, RECENT_READINGS);
  addDrop(track.cusum, -residual, timeMs, doubt);
}

/** The median drop over the latest readings. */
export function recentDrop(track: Track, readings = RECENT_READINGS): number {
  return -median(track.residuals.slice(-readings));
}

/** Takes the latest readings as the baseline, and goes on refining it from there. */
export function rebase(track: Track): void {
  if (track.residuals.length < RECENT_READINGS) return;
  track.baseline -= recentDrop(track);
  Object.assign(track, { count: RECENT_READINGS, residuals: [], cusum: newCusum() });
}

export function dropSinceOnset(track: Track): number {
  return recentDrop(track, runOf(track.cusum).length);
}

/** From here on the track holds only the readings since the onset, and its baseline stands still. */
export function beginSlowdown(track: Track, { onsetMs, length } = runOf(track.cusum)): Slowdown {
  track.residuals = track.residuals.slice(-length);
  track.cusum = newCusum();
  return { onsetMs, drop: recentDrop(track), recovery: 0 };
}

/** Follows a slowdown with the same test reversed. False once it has gone. */
export function followSlowdown(slowdown: Slowdown, track: Track, doubt: Doubt): boolean {
  const drop = -(track.residuals.at(-1) ?? 0);
  const size = Math.max(slowdown.drop, 2 * RECOVERED.drop);
  const evidence = -weighDrop(drop, size, { ...doubt, margin: RECOVERED.drop / 2 });
  slowdown.recovery = Math.max(0, slowdown.recovery + evidence);
  if (slowdown.recovery >= PROOF) {
    const left = recentDrop(track, RECOVERED.readings);
    if (left < Math.max(RECOVERED.drop, RECOVERED.share * slowdown.drop)) return false;
    // Still slow, if less so: the estimate must follow it.
    if (left > slowdown.drop / 2 || slowdown.recovery > 3 * PROOF) slowdown.recovery = 0;
  }
  // While it seems to be going, the estimate stays at its last sure value.
  if (isSteady(slowdown)) slowdown.drop = recentDrop(track);
  return true;
}

export function isSteady(slowdown: Slowdown): boolean {
  return slowdown.recovery < SUSPICION / 2;
}
