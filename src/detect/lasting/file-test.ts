import { loadOf, temperatureOf } from '../../model/reading.js';
import { DAY_MS } from '../../model/units.js';
import { BASELINE_VALUES, type Baseline, isLearned, learn, newBaseline } from '../../stats/baseline.js';
import { accumulate, type Cusum, newCusum } from '../../stats/cusum.js';
import { clamp, median, pushRecent } from '../../stats/summary.js';
import { SAME_AGE_MS, SETTLED_MS } from '../young-data.js';
import { NOTABLE_DEGREES } from './changes.js';
import type { Contrast, Contrasted } from './contrasts.js';
import { hasSlowedItself, medianSince, onsetMsOf, samplesSince, shiftOf } from './effect-size.js';
import { type JudgedMode, OVER_FRESH_DATA, overall, PRECISION } from './signals.js';
import {
  type FileHistory,
  isSlow,
  isStillSlow,
  KEPT_SAMPLES,
  mayBeInCache,
  type Sample,
  type SignalHistory,
} from './state.js';

/** Noise is allowed more than the textbook half, since its tails are heavy. */
const SLACK_SIGMAS = 0.8;
/** A threshold makes room for this many standard errors of its baseline. */
const STANDARD_ERRORS = 2;
/** Where whole-file reads scatter by more than this, a healthy file can lag for a dozen rounds, so proof takes longer. */
const NOISY_ROUNDS = { sigma: 0.048, leastReadings: 20 };
/** A file has recovered below this share of its slowdown, or the larger one once it may have been rewritten. */
const RECOVERED_SHARE = { untouched: 0.5, rewritten: 0.8 };
/** Heat that comes with a weekly job is waited for. A drive that stays cool for longer is taken as it is. */
const HEAT_RETURNS_WITHIN_MS = 14 * DAY_MS;

/** What a file is held against: the value that a test sees now, and the most that a healthy file would show. */
type Hypothesis = [excess: number, threshold: number];

/** Two CUSUMs on each signal of a file: against its usual place among its peers, and against young data. */
export function testFile(mode: JudgedMode, subject: Contrasted): void {
  const { file, contrasts } = subject;
  const sample = sampleOf(mode, subject);
  const recoveredBelow = Math.min(
    PRECISION[mode].generation,
    file.shift * RECOVERED_SHARE[file.mayBeRewritten ? 'rewritten' : 'untouched'],
  );
  // A comparison that could not have shown the slowdown does not clear it.
  if (isCoolerThanWhenSlow(subject) && !(sample.overPeers >= recoveredBelow || sample.overYoung >= recoveredBelow)) {
    file.dependsOnHeat = true;
    return;
  }
  pushRecent(file.samples, sample, KEPT_SAMPLES);

  const test = (cusum: Cusum, [excess, threshold]: Hypothesis, contrast: Contrast, mayRaise: () => boolean): void => {
    if (Number.isNaN(excess)) return;
    const { sigma } = contrast;
    // Queueing shrinks a ratio, so under load a recovery is not taken at its word.
    const unshrunk = cusum.isRaised && mode === 'paired' && excess > 0 ? Math.exp(loadOf(subject.reading) / 2) : 1;
    const limit = cusum.isRaised ? Math.max(RECOVERED_SHARE.untouched * threshold, recoveredBelow) : threshold;
    accumulate(
      cusum,
      (unshrunk * excess - limit) / sigma,
      leastReadingsOf(mode, sigma, contrast === contrasts[0]),
      sample.timeMs,
      mayRaise,
    );
  };
  const wasSlow = isSlow(file);
  for (const contrast of contrasts) {
    const { history, sigma, overPeers, overFresh } = contrast;
    const { peers, young, offset, cacheOffset } = history;
    // Decided before this reading counts, or the baselines would see only the faster half.
    const teaches = !wasSlow && !subject.isBlamed && !mayBeInCache(subject) && peers.sum + young.sum === 0;
    test(peers, againstPeers(mode, contrast), contrast, () => isOwnLoss(mode, file, peers, 'overPeers'));
    test(young, againstYoung(mode, contrast, file), contrast, () => isOwnLoss(mode, file, young, 'overYoung'));
    noteExcess(mode, contrast);
    if (!teaches) continue;
    if (cacheOffset.count < BASELINE_VALUES.median && !Number.isNaN(overFresh) && hasMetFreshDataFromItsStart(subject))
      learn(cacheOffset, overFresh, sigma);
    if (!Number.isNaN(overPeers) && (isLearned(offset) || peers.sum + young.sum === 0)) learn(offset, overPeers, sigma);
    if (contrast === contrasts[0]) noteHealth(mode, subject, contrast, sample);
  }
  if (!wasSlow && isSlow(file)) file.isOnsetKnown = hasBeenFaster(mode, file);
  if (!isSlow(file)) file.shift = 0;
  else if (isStillSlow(file)) file.shift = shiftOf(mode, file) || 0;
}

/** Data that is met in its last fresh days may have left the cache, and would teach that there is none. */
function hasMetFreshDataFromItsStart({ file, reading, ageMs, yardsticks }: Contrasted): boolean {
  const seenSettledMs = Math.min(ageMs - SETTLED_MS, reading.time - file.firstSeenMs);
  return file.isSettled && yardsticks.fresh.every((other) => other.ageMs < seenSettledMs + SAME_AGE_MS);
}

/** An accepted slowdown shrinks as the file recovers, or it would hide the next. */
function noteExcess(mode: JudgedMode, { history, overPeers, overYoung, overFresh }: Contrast): void {
  const { offset, young, excesses } = history;
  const overAnyYoung = Number.isNaN(overYoung) && young.isRaised ? overFresh : overYoung;
  const known = [overPeers - (isLearned(offset) ? offset.value : 0), overAnyYoung].filter(Number.isFinite);
  if (known.length > 0) pushRecent(excesses, Math.max(...known), BASELINE_VALUES.least);
  if (!history.accepted || excesses.length < BASELINE_VALUES.least) return;
  const gain = -Math.max(...excesses);
  if (gain < PRECISION[mode].drift) return;
  history.accepted = history.accepted - gain > PRECISION[mode].drift ? history.accepted - gain : 0;
  // Its place among its peers may have been learned from the readings that were too low.
  Object.assign(history, { excesses: [], offset: newBaseline(), peers: newCusum() });
}

/** How far a file must stand over its usual place among its peers for a reading to count against it. */
export function allowanceOf(mode: JudgedMode, { offset }: SignalHistory, sigma: number): number {
  const standardError = isLearned(offset) ? sigma / Math.sqrt(offset.count) : 0;
  return Math.max(PRECISION[mode].drift, SLACK_SIGMAS * sigma) + STANDARD_ERRORS * standardError;
}

function leastReadingsOf(mode: JudgedMode, sigma: number, isWhole: boolean): number {
  const least = PRECISION[mode].leastReadings.file;
  // A quarter rests on a few requests in each region, which stalls can spoil twice running.
  if (mode === 'paired') return isWhole ? least : 2 * least;
  return clamp(least * (sigma / NOISY_ROUNDS.sigma) ** 4, least, NOISY_ROUNDS.leastReadings);
}

function againstPeers(mode: JudgedMode, { history, sigma, overPeers, overYoung, overFresh }: Contrast): Hypothesis {
  const { offset, peers } = history;
  const overAnyYoung = Number.isNaN(overYoung) ? overFresh : overYoung;
  // A file whose peers have all gone or slowed must still be able to recover.
  const excess = peers.isRaised && Number.isNaN(overPeers) ? overAnyYoung : overPeers;
  const allowance = allowanceOf(mode, history, sigma);
  if (isLearned(offset)) return [excess - offset.value, allowance];
  // With no history, a file that reads like young data is healthy, however fast its peers are.
  const isTestable = mode === 'paired' || peers.isRaised;
  return [isTestable ? Math.min(excess, overAnyYoung || excess) : Number.NaN, PRECISION[mode].lifelong + allowance];
}

function againstYoung(mode: JudgedMode, contrast: Contrast, file: FileHistory): Hypothesis {
  const { history, sigma, overYoung, overFresh } = contrast;
  const { generation, lifelong } = PRECISION[mode];
  const margin = sigma / 2 + (file.wasOldWhenFirstSeen && mode === 'paired' ? lifelong : generation);
  const usually = ({ value, count }: Baseline): number => (count > 0 ? Math.max(0, value) : 0);
  if (!Number.isNaN(overYoung) || history.young.isRaised)
    return [Number.isNaN(overYoung) ? overFresh : overYoung, margin + Math.min(usually(history.offset), generation)];
  // Rounds have one young file, which is fresh half of the time, so they learn what the cache gives it.
  const isCacheKnown = mode !== 'paired' && isLearned(history.cacheOffset);
  return [overFresh, Math.min(OVER_FRESH_DATA, isCacheKnown ? margin + usually(history.cacheOffset) : Infinity)];
}

/** In rounds the others may just have become faster, so short of a large difference the file's own past must agree. */
function isOwnLoss(mode: JudgedMode, file: FileHistory, { onsetMs }: Cusum, over: 'overPeers' | 'overYoung'): boolean {
  if (mode === 'paired') return true;
  const { drift, generation, lifelong } = PRECISION[mode];
  const shift = medianSince(file, over, onsetMs);
  // The latest readings make the proof, and may be against fresh data where the earlier ones were not.
  const latest = median(file.samples.slice(-BASELINE_VALUES.least).map((sample) => sample[over] || 0));
  if (over === 'overPeers') return hasSlowedItself(file, onsetMs, Math.max(drift, shift, latest));
  const isLarge =
    shift > (samplesSince(file, onsetMs).some(({ isBesideFresh }) => isBesideFresh) ? OVER_FRESH_DATA : lifelong);
  return isLarge || hasSlowedItself(file, onsetMs, generation);
}

function noteHealth(mode: JudgedMode, { file }: Contrasted, whole: Contrast, { mbPerS, slowness }: Sample): void {
  file.wasSeenHealthy.peers ||= isLearned(whole.history.offset);
  file.wasSeenHealthy.young ||= whole.overYoung < PRECISION[mode].generation;
  learn(file.usual, -Math.log(mbPerS), whole.sigma);
  file.lately ??= slowness;
  file.lately += (slowness - file.lately) / KEPT_SAMPLES;
}

/** Whether a file that has just been proven slow was ever seen to be otherwise. */
function hasBeenFaster(mode: JudgedMode, file: FileHistory): boolean {
  const { generation } = PRECISION[mode];
  const [first] = samplesSince(file);
  const hasLeftPeers = first !== undefined && first.overPeers > first.overYoung / 2;
  if (file.wasSeenHealthy.peers && (hasLeftPeers || !file.signals.some(({ young }) => young.isRaised))) return true;
  return mode === 'paired' ? file.wasSeenHealthy.young : hasSlowedItself(file, onsetMsOf(file), generation);
}

function isCoolerThanWhenSlow({ file, reading }: Contrasted): boolean {
  if (!isSlow(file) || file.mayBeRewritten) return false;
  const samples = samplesSince(file);
  const slowC = median(samples.flatMap(({ temperatureC }) => temperatureC ?? []));
  const lastHot = samples.findLast(({ temperatureC = 0 }) => temperatureC >= slowC);
  const isHeatAwaited = reading.time - (lastHot?.timeMs ?? 0) < HEAT_RETURNS_WITHIN_MS;
  return isHeatAwaited && (temperatureOf(reading) ?? slowC) <= slowC - NOTABLE_DEGREES;
}

function sampleOf(mode: JudgedMode, { reading, values, yardsticks, contrasts }: Contrasted): Sample {
  const overPeers = contrasts.map(({ overPeers, history: { offset } }) =>
    isLearned(offset) ? overPeers - offset.value : mode === 'paired' ? overPeers : Number.NaN,
  );
  const overYoung = contrasts.map(({ overYoung, overFresh, history }) =>
    Number.isNaN(overYoung) && (history.young.isRaised || history.young.sum > 0 || overFresh > OVER_FRESH_DATA)
      ? overFresh
      : overYoung,
  );
  const { young, peers, fresh } = yardsticks;
  const others = young.length > 0 ? young : Number.isFinite(overYoung[0]) || peers.length === 0 ? fresh : peers;
  return {
    timeMs: reading.time,
    slowness: values[0] ?? Number.NaN,
    mbPerS: reading.throughput_mb_per_s ?? Number.NaN,
    yardstickMbPerS: median(others.map((other) => other.reading.throughput_mb_per_s ?? 0)),
    overPeers: overall(mode, overPeers),
    overYoung: overall(mode, overYoung),
    isBesideFresh: young.length === 0,
    temperatureC: temperatureOf(reading),
    regionsUs: reading.region_latencies_us,
  };
}
