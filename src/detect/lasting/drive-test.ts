import { loadOf } from '../../model/reading.js';
import { BASELINE_VALUES, isLearned, learn, newBaseline, noteDeviation } from '../../stats/baseline.js';
import { accumulate } from '../../stats/cusum.js';
import { median, pushRecent } from '../../stats/summary.js';
import { SAME_AGE_MS } from '../young-data.js';
import { LEAST_SIGMA, PRECISION } from './signals.js';
import { isSound, KEPT_SAMPLES, type Observation, type Series } from './state.js';
import { isYoungBeside, levelOf } from './yardsticks.js';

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

  const sigma = Math.max(LEAST_SIGMA, drive.scatter.sigma);
  const shift = isLearned(drive.level) ? level - drive.level.value : 0;
  // While all data may still leave the SLC cache, a drop is a trait of the drive, and the baseline follows it.
  if (isAllFresh && oldestMs >= SAME_AGE_MS && !cusum.isRaised) {
    const latest = [...drive.level.first.slice(1 - BASELINE_VALUES.least), level];
    drive.level = newBaseline();
    for (const value of latest) learn(drive.level, value, sigma);
    cusum.sum = 0;
  } else if (isLearned(drive.level)) {
    // Young data that is spared shows that the drive is not to blame. Data in the cache cannot end an alarm.
    const young = observations.filter(
      (other) => isYoungBeside(other, oldestMs) && (!cusum.isRaised || other.file.isSettled),
    );
    const youngLevel = young.length > 0 ? Math.max(...young.map(({ values }) => values[0] ?? 0)) + restored : level;
    const common = Math.min(level, youngLevel + sigma) - drive.level.value;
    const excess = cusum.isRaised
      ? common - driveDrift / 2
      : common - Math.max(0, load - drive.load.value) - driveDrift - sigma;
    accumulate(cusum, excess / sigma, leastReadings.drive, timeMs);
    pushRecent(drive.shifts, { timeMs, shift }, KEPT_SAMPLES);
    if (cusum.isRaised || cusum.sum > 0) return;
    learn(drive.level, level, sigma);
  } else learn(drive.level, level, sigma);
  learn(drive.load, load, sigma);
  if (Math.abs(load - drive.load.value) < driveDrift) noteDeviation(drive.scatter, shift, sigma);
}
