import { HEALTHY_SHIFT } from '../../judge/proof.js';
import { SAME_AGE_MS } from '../../judge/references.js';
import { loadOf } from '../../model/reading.js';
import { BASELINE_VALUES, baselineAt, isLearned, learn, noteDeviation } from '../../stats/baseline.js';
import { accumulate, hasBegun, newCusum } from '../../stats/cusum.js';
import { clamp, median, pushRecent, robustSigma } from '../../stats/summary.js';
import { isYoungBeside, levelOf } from './contrasts.js';
import type { Rules } from './rules.js';
import { type DriveHistory, isSound, KEPT_SAMPLES, LEAST_SIGMA, type Observation } from './state.js';

/** Noise alone seldom moves one reading by more than this many σ. */
const CHANCE_SIGMAS = 2;

/** A CUSUM test of whether the whole drive, young data included, has slowed from its baseline, or has recovered. */
export function testDrive(
  rules: Rules,
  drive: DriveHistory,
  observations: readonly Observation[],
  timeMs: number,
): void {
  const { driveDrift, driveReadings } = rules;
  const sound = observations.filter(isSound);
  const oldestMs = Math.min(...observations.map(({ file }) => file.age.latestMs));
  const isAllFresh = !observations.some(({ file }) => file.isSettled);
  const load = median(observations.map(({ reading }) => loadOf(reading)));
  // Undo the correction for load. It is a rule of thumb, accurate enough only for comparing files with each other.
  const restored = rules.loadTakenOff(load);
  const soundLevel = levelOf(isAllFresh ? sound : sound.filter(({ file }) => file.isSettled), 0);
  if (soundLevel === undefined) return;
  const level = soundLevel + restored;
  adjustBaseline(drive, level, isAllFresh);
  const shift = drive.level.count > 0 ? level - drive.level.value : 0;
  pushRecent(drive.shifts, { timeMs, shift }, KEPT_SAMPLES);
  const sigma = sigmaOf(drive);
  const young = observations.filter((other) => isYoungBeside(other, oldestMs));
  const levelsOf = (group: readonly Observation[]): number[] => group.map(({ values }) => values[0] + restored);
  const fastestYoung = young.length > 0 ? Math.min(...levelsOf(young)) : undefined;

  if (isLearned(drive.level)) {
    // The drive is at fault only as far as young data has slowed too. Data in the SLC cache is always faster than the
    // drive's baseline, so during an alarm fresh data is compared only with its own baseline, `youngLevel`.
    const telling = levelsOf(drive.alarm ? young.filter(({ file }) => file.isSettled) : young);
    const common = Math.min(
      shift,
      telling.length > 0 ? Math.max(...telling) + sigma - drive.level.value : shift,
      fastestYoung !== undefined && isLearned(drive.youngLevel)
        ? fastestYoung + rules.generation - drive.youngLevel.value
        : shift,
    );
    const mayLeaveCache = drive.isLevelOfFreshData && timeMs - oldestMs >= SAME_AGE_MS;
    const allowance = (mayLeaveCache ? HEALTHY_SHIFT.fresh : driveDrift) + Math.max(0, load - drive.load.value);
    const evidence = drive.alarm ? (driveDrift + sigma) / 2 - common : common - allowance - sigma;
    if (accumulate(drive.cusum, evidence / sigma, driveReadings, timeMs)) {
      drive.alarm = drive.alarm ? undefined : { onsetMs: drive.cusum.sinceMs, isRecovering: false };
      drive.cusum = newCusum();
    } else if (drive.alarm) drive.alarm.isRecovering = evidence > 0 && hasBegun(drive.cusum);
    if (drive.alarm || drive.cusum.sum > 0 || (drive.isLevelOfFreshData && shift > driveDrift)) return;
  }
  learn(drive.level, level, sigma);
  learn(drive.load, load, sigma);
  if (fastestYoung !== undefined) learn(drive.youngLevel, fastestYoung, sigma);
  if (Math.abs(load - drive.load.value) < driveDrift) noteDeviation(drive.noise, shift, sigma);
}

/** Moves the baseline where the level has changed for a reason that is no fault of the drive. */
function adjustBaseline(drive: DriveHistory, level: number, isAllFresh: boolean): void {
  // After a change of set-up, a slower level is attributed to the set-up. A faster one may be a real recovery.
  if (drive.isLevelBorrowed) {
    drive.level.value = Math.max(drive.level.value, level - medianShift(drive, BASELINE_VALUES.least));
    drive.isLevelBorrowed = false;
  }
  // Slowing down as all data leaves the SLC cache is normal for the drive, so the baseline restarts here.
  if (drive.isLevelOfFreshData && !isAllFresh && !drive.alarm) {
    // The drop may show only in this reading, but a reading that is fast by chance must not set the baseline.
    const lately = drive.level.count > 0 ? drive.level.value + medianShift(drive, KEPT_SAMPLES) : level;
    drive.level = baselineAt(clamp(lately, level, level + CHANCE_SIGMAS * sigmaOf(drive)));
  }
  drive.isLevelOfFreshData = isAllFresh && (drive.isLevelOfFreshData || !isLearned(drive.level));
}

/** The median shift of the drive's last `readings` readings; 0 if there are none. */
export function medianShift({ shifts }: DriveHistory, readings: number): number {
  return shifts.length > 0 ? median(shifts.slice(-readings).map(({ shift }) => shift)) : 0;
}

/**
 * The σ of the drive's level: the larger of two estimates. The noise about the baseline includes slow drift, but is
 * learned only from unsuspicious readings, so alone it would stay too low on a noisy drive. Successive differences use
 * every reading, and a step change disturbs only one of them.
 */
function sigmaOf({ noise, shifts }: DriveHistory): number {
  const steps = shifts.slice(1).map(({ shift }, index) => shift - (shifts[index]?.shift ?? 0));
  return Math.max(LEAST_SIGMA, noise.sigma, steps.length > 0 ? robustSigma(steps, 0) / Math.SQRT2 : 0);
}
