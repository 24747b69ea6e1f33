import { temperatureOf } from '../../model/reading.js';
import { BASELINE_VALUES, isLearned, learn, newBaseline } from '../../stats/baseline.js';
import { accumulate, hasBegun, newCusum } from '../../stats/cusum.js';
import { pushRecent } from '../../stats/summary.js';
import { addToTrend, rampOnsetMs } from '../../stats/trend.js';
import { followCacheStep } from './cache-step.js';
import type { Contrast, Contrasted } from './contrasts.js';
import { testRecovery } from './recovery.js';
import type { Hypothesis, Rules, Tests } from './rules.js';
import { less, medianOfKnown } from './samples.js';
import { AGAINST, type Alarm, type DriveHistory, type FileHistory, KEPT_SAMPLES, type Sample } from './state.js';

/** A decay is dated before the evidence for it only if it had by then reached this share of its size. */
const RAMP_SHARE = 1 / 3;
const FIRM_BASELINE_READINGS = 24;

/** Tests one file for a slowdown, or for the end of one. Returns when a recovery began, once that is proven. */
export function testFile(rules: Rules, subject: Contrasted, drive: DriveHistory): number | undefined {
  const { reading, file, values, references } = subject;
  const sample: Sample = {
    timeMs: reading.time,
    slowness: values[0],
    ...rules.figuresOf(subject),
    isBesideFresh: references.young.length === 0,
    temperatureC: temperatureOf(reading),
    regionsUs: reading.region_latencies_us,
  };
  let recoveredMs: number | undefined;
  if (file.alarm) recoveredMs = testRecovery(rules, subject, file.alarm, sample);
  else testSlowdown(rules, subject, sample);
  for (const contrast of subject.contrasts) noteExcess(rules, contrast, file.alarm);
  followCacheStep(rules, subject, sample, drive);
  return recoveredMs;
}

/** Two CUSUMs on each signal: against the file's usual place among its peers, and against young data. */
function testSlowdown(rules: Rules, subject: Contrasted, sample: Sample): void {
  const { file, contrasts, isBlamed } = subject;
  pushRecent(file.samples, sample, KEPT_SAMPLES);
  for (const against of file.isReference ? [] : AGAINST) {
    const value = rules.trendOf(sample, against);
    if (value !== undefined) addToTrend(file.trends[against], sample.timeMs, value);
  }
  for (const [signal, contrast] of contrasts.entries()) {
    const { history } = contrast;
    const tests = rules.testsOf(subject, signal);
    const isUnsuspected = (): boolean => history.peers.sum + history.young.sum === 0;
    // Decided before this reading counts, or the baselines would see only the faster half.
    // A baseline of a few noisy readings may itself be what is off, so a slight doubt does not stop it from learning.
    const isDoubtSlight =
      isLearned(history.offset) && history.offset.count < FIRM_BASELINE_READINGS && !hasBegun(history.peers);
    const teaches = !isBlamed && (isUnsuspected() || (isDoubtSlight && history.young.sum === 0));
    for (const against of AGAINST) {
      const [test, cusum] = [tests[against], history[against]];
      if (!test) continue;
      const isProven = accumulate(
        cusum,
        (test.excess - test.limit) / tests.sigma,
        tests.readingsToRaise,
        sample.timeMs,
      );
      if (isProven && !file.alarm && rules.mayRaise(subject, against, cusum.sinceMs))
        file.alarm = newAlarm(rules, subject, { signal, against, sinceMs: cusum.sinceMs }, tests);
    }
    if (!teaches) continue;
    const { offset, cacheOffset } = history;
    const { overPeers, overFresh, sigma } = contrast;
    if (overFresh !== undefined && file.isSettled && cacheOffset.count < BASELINE_VALUES.median)
      learn(cacheOffset, overFresh, sigma);
    if (overPeers !== undefined && (isLearned(offset) || isUnsuspected())) learn(offset, overPeers, sigma);
    if (signal === 0) noteHealth(rules, subject, sample);
  }
}

function newAlarm(
  rules: Rules,
  subject: Contrasted,
  proof: Pick<Alarm, 'signal' | 'against' | 'sinceMs'>,
  tests: Tests,
): Alarm {
  const { file, references } = subject;
  // When files slow together, each doubt takes one from among the peers, until only young data is left. It is then
  // young data that the file has fallen behind, and that it must catch up with.
  const arePeersYoung = references.peers.filter((other) => other.file.isReference).length > references.peers.length / 2;
  const test = { ...proof, against: arePeersYoung ? 'young' : proof.against };
  const { excess } = tests[test.against] ?? (tests[proof.against] as Hypothesis);
  const shift = rules.shiftSince(file, test.sinceMs) ?? excess;
  const rampsMs = AGAINST.flatMap(
    (against) => rampOnsetMs(file.trends[against], test.sinceMs, RAMP_SHARE * shift) ?? [],
  );
  const stepMs = rules.hasBeenFaster(file, test) ? test.sinceMs : undefined;
  return {
    ...test,
    onsetMs: rampsMs.length > 0 ? Math.min(...rampsMs) : stepMs,
    start: startOf(file),
    // The reading that completes a proof is often a stray.
    excesses: [Math.min(excess, shift)],
    recovery: newCusum(),
    isRecovering: false,
    dependsOnHeat: false,
    cacheStep: [],
  };
}

/** A few fast readings make no baseline, but they do show that the file has not always been slow. One alone may be noise. */
function startOf({ samples, firstSeenMs }: FileHistory): Alarm['start'] {
  const shifts = samples.map(({ overAny }) => overAny);
  const halfway = (medianOfKnown(shifts.slice(-BASELINE_VALUES.least)) ?? 0) / 2;
  const firstSlow = shifts.findIndex((shift) => shift === undefined || shift >= halfway);
  if (samples[0]?.timeMs !== firstSeenMs || shifts[firstSlow] === undefined || halfway <= 0 || firstSlow === 1)
    return undefined;
  return firstSlow === 0 ? { wasSlow: true } : { wasSlow: false, turnedSlowMs: (samples[firstSlow] as Sample).timeMs };
}

function noteHealth({ generation }: Rules, { file, contrasts: [whole] }: Contrasted, sample: Sample): void {
  const { overYoung, overFresh, sigma } = whole;
  file.hasMatchedYoung ||= (overYoung ?? overFresh ?? generation) < generation;
  learn(file.usual, -Math.log(sample.mbPerS), sigma);
  file.lately ??= sample.slowness;
  file.lately += (sample.slowness - file.lately) / KEPT_SAMPLES;
}

/** An accepted slowdown shrinks as the file recovers, or it would hide the next. */
function noteExcess(
  { drift }: Rules,
  { history, overPeers, overYoung, overFresh }: Contrast,
  alarm: Alarm | undefined,
): void {
  const { offset, excesses } = history;
  const overUsual = less(overPeers, isLearned(offset) ? offset.value : 0);
  const overAnyYoung = overYoung ?? (alarm?.against === 'young' ? overFresh : undefined);
  const worst = overUsual === undefined ? overAnyYoung : Math.max(overUsual, overAnyYoung ?? overUsual);
  if (worst !== undefined) pushRecent(excesses, worst, BASELINE_VALUES.least);
  if (!history.accepted || excesses.length < BASELINE_VALUES.least) return;
  const gain = -Math.max(...excesses);
  if (gain < drift) return;
  history.accepted = history.accepted - gain > drift ? history.accepted - gain : 0;
  // Its place among its peers may have been learned from the readings that were too low.
  Object.assign(history, { excesses: [], offset: newBaseline(), peers: newCusum() });
}
