import { loadOf } from '../../model/reading.js';
import { BASELINE_VALUES, isLearned, learn, newBaseline, noteDeviation } from '../../stats/baseline.js';
import { accumulate } from '../../stats/cusum.js';
import { median, pushRecent } from '../../stats/summary.js';
import { SAME_AGE_MS } from '../young-data.js';
import { isYoungBeside, levelOf } from './contrasts.js';
import { LEAST_SIGMA, OVER_FRESH_DATA, PRECISION } from './signals.js';
import { isSound, KEPT_SAMPLES, type Observation, type Series } from './state.js';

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
    const lately = median(drive.shifts.slice(-BASELINE_VALUES.least).map(({ shift }) => shift));
    if (level - lately > drive.level.value) drive.level.value = level - lately;
    drive.isLevelBorrowed = false;
  }
  // A drop as all data leaves the SLC cache is a trait of the drive, so the baseline begins again from here.
  if (drive.isLevelOfFreshData && !isAllFresh && !cusum.isRaised) {
    drive.level = newBaseline();
    while (!isLearned(drive.level)) learn(drive.level, level, 0);
  }
  drive.isLevelOfFreshData = isAllFresh && (drive.isLevelOfFreshData || !isLearned(drive.level));
  const sigma = Math.max(LEAST_SIGMA, drive.scatter.sigma);
  const shift = isLearned(drive.level) ? level - drive.level.value : 0;
  if (isLearned(drive.level)) {
    // Young data that is spared shows that the drive is not to blame. Data in the cache cannot end an alarm.
    const young = observations.filter(
      (other) => isYoungBeside(other, oldestMs) && (!cusum.isRaised || other.file.isSettled),
    );
    const youngLevel = young.length > 0 ? Math.max(...young.map(({ values }) => values[0] ?? 0)) + restored : level;
    const common = Math.min(level, youngLevel + sigma) - drive.level.value;
    const allowance = drive.isLevelOfFreshData && oldestMs >= SAME_AGE_MS ? OVER_FRESH_DATA : driveDrift;
    const excess = cusum.isRaised
      ? common - driveDrift / 2
      : common - Math.max(0, load - drive.load.value) - allowance - sigma;
    accumulate(cusum, excess / sigma, leastReadings.drive, timeMs);
    pushRecent(drive.shifts, { timeMs, shift }, KEPT_SAMPLES);
    if (cusum.isRaised || cusum.sum > 0 || (drive.isLevelOfFreshData && shift > driveDrift)) return;
  }
  learn(drive.level, level, sigma);
  learn(drive.load, load, sigma);
  if (Math.abs(load - drive.load.value) < driveDrift) noteDeviation(drive.scatter, shift, sigma);
}
