import { loadOf } from '../../model/reading.js';
import { BASELINE_VALUES, baselineAt, isLearned, learn, noteDeviation } from '../../stats/baseline.js';
import { accumulate } from '../../stats/cusum.js';
import { clamp, median, pushRecent, robustSigma } from '../../stats/summary.js';
import { SAME_AGE_MS } from '../young-data.js';
import { isYoungBeside, levelOf } from './contrasts.js';
import { LEAST_SIGMA, OVER_FRESH_DATA, PRECISION } from './signals.js';
import { type DriveHistory, isSound, KEPT_SAMPLES, type Observation, type Series } from './state.js';

/** One reading is seldom further off by chance. */
const CHANCE_SIGMAS = 2;

/** Tests whether the level of the sound files, and young data with it, has left its baseline. */
export function testDrive({ mode, drive }: Series, observations: readonly Observation[], timeMs: number): void {
  const { driveDrift, leastReadings } = PRECISION[mode];
  const { cusum } = drive;
  const sound = observations.filter(isSound);
  const settled = sound.filter(({ file }) => file.isSettled);
  const oldestMs = Math.max(...observations.map(({ ageMs }) => ageMs));
  const isAllFresh = !observations.some(({ file }) => file.isSettled);
  const load = median(observations.map(({ reading }) => loadOf(reading)));
  // The signal of a round has had its load taken off, by a rule of thumb that only a comparison of files can bear.
  const restored = mode === 'paired' ? 0 : load;
  const level = levelOf(isAllFresh ? sound : settled, 0) + restored;
  if (Number.isNaN(level)) return;

  // A step up as the set-up changes is the set-up's. A step down may be the drive's recovery.
  if (drive.isLevelBorrowed) {
    drive.level.value = Math.max(drive.level.value, level - medianShift(drive, BASELINE_VALUES.least));
    drive.isLevelBorrowed = false;
  }
  // A drop as all data leaves the SLC cache is a trait of the drive, so the baseline begins again from here.
  if (drive.isLevelOfFreshData && !isAllFresh && !cusum.isRaised) {
    // The drop may be in this reading alone, but one that is fast by chance must not set the baseline.
    const lately = drive.level.count > 0 ? drive.level.value + medianShift(drive, KEPT_SAMPLES) : level;
    drive.level = baselineAt(clamp(lately, level, level + CHANCE_SIGMAS * sigmaOf(drive)));
  }
  drive.isLevelOfFreshData = isAllFresh && (drive.isLevelOfFreshData || !isLearned(drive.level));
  const shift = drive.level.count > 0 ? level - drive.level.value : 0;
  pushRecent(drive.shifts, { timeMs, shift }, KEPT_SAMPLES);
  const sigma = sigmaOf(drive);
  if (isLearned(drive.level)) {
    // Young data that is spared shows that the drive is not to blame. Data in the cache cannot end an alarm.
    const young = observations.filter(
      (other) => isYoungBeside(other, oldestMs) && (!cusum.isRaised || other.file.isSettled),
    );
    const youngLevel = young.length > 0 ? Math.max(...young.map(({ values }) => values[0] ?? 0)) + restored : level;
    const common = Math.min(level, youngLevel + sigma) - drive.level.value;
    const allowance = drive.isLevelOfFreshData && oldestMs >= SAME_AGE_MS ? OVER_FRESH_DATA : driveDrift;
    const excess = cusum.isRaised
      ? common - (driveDrift + sigma) / 2
      : common - Math.max(0, load - drive.load.value) - allowance - sigma;
    accumulate(cusum, excess / sigma, leastReadings.drive, timeMs);
    if (cusum.isRaised || cusum.sum > 0 || (drive.isLevelOfFreshData && shift > driveDrift)) return;
  }
  learn(drive.level, level, sigma);
  learn(drive.load, load, sigma);
  if (Math.abs(load - drive.load.value) < driveDrift) noteDeviation(drive.scatter, shift, sigma);
}

/** Of the last `readings`; 0 if there are none. */
export function medianShift({ shifts }: DriveHistory, readings: number): number {
  return median(shifts.slice(-readings).map(({ shift }) => shift)) || 0;
}

/**
 * The scatter about the baseline includes a slow wander, but is learned only from readings that raised no suspicion, so
 * alone it would never catch up with a noisy drive. Successive differences count every reading, and a step only once.
 */
function sigmaOf({ scatter, shifts }: DriveHistory): number {
  const steps = shifts.slice(1).map(({ shift }, index) => shift - (shifts[index]?.shift ?? 0));
  return Math.max(LEAST_SIGMA, scatter.sigma, robustSigma(steps, 0) / Math.SQRT2 || 0);
}
