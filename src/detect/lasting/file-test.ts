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

/**
 * The onset is backdated to the start of a gradual decay only if the decay had reached this share of the slowdown when
 * the CUSUM began to rise.
 */
const RAMP_SHARE = 1 / 3;
const FIRM_BASELINE_READINGS = 24;

/** Tests one file for a slowdown, or for the end of one. Returns when a recovery began, once that is proven. */
export function judgeFile(rules: Rules, subject: Contrasted, drive: DriveHistory): number | undefined {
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

/** Runs two CUSUMs on each signal: against the file's usual offset from its peers, and against young data. */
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
    // Whether the baselines learn from this reading is decided before it enters the CUSUMs, or they would learn only
    // the faster readings. A baseline of few readings may itself be wrong, so a slightly raised CUSUM does not stop it.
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
  // When files slow together, each one that comes under suspicion stops being a peer, until mostly reference files
  // remain. The alarm is then against young data, which the file must match again to recover.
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
    // The reading that takes the CUSUM to its threshold is often an outlier, so cap it at the typical shift.
    excesses: [Math.min(excess, shift)],
    recovery: newCusum(),
    isRecovering: false,
    dependsOnHeat: false,
    cacheStep: [],
  };
}

/**
 * Whether the file was slow from its first reading or turned slow later; undefined if that cannot be told. Two fast
 * readings are too few for a baseline but show that it was not always slow. A single one may be noise.
 */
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

/** Records the signal's excess, and shrinks an accepted slowdown as the file recovers so that it hides no new one. */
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
  // Relearn the offset from the peers: it may have been learned while too much was subtracted from the signal.
  Object.assign(history, { excesses: [], offset: newBaseline(), peers: newCusum() });
}
