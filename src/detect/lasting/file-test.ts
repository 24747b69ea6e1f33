import { loadOf, temperatureOf } from '../../model/reading.js';
import { isLearned, learn, noteDeviation } from '../../stats/baseline.js';
import { accumulate, type Cusum } from '../../stats/cusum.js';
import { median, pushRecent } from '../../stats/summary.js';
import { NOTABLE_DEGREES } from './changes.js';
import { hasSlowedItself, samplesSince, shiftOf } from './effect-size.js';
import { type JudgedMode, LEAST_SIGMA, overall, PRECISION } from './signals.js';
import { isSlow, isSound, KEPT_SAMPLES, type Observation, type Sample, type SignalHistory } from './state.js';
import { levelOf, medianOf, type Yardsticks, yardsticksFor } from './yardsticks.js';

/** Data in the SLC cache can be three times as fast, so against it only a factor of four proves anything. */
const OVER_FRESH_DATA = Math.log(4);
/** A threshold makes room for this many standard errors of its baseline. */
const STANDARD_ERRORS = 2;
/** Where whole-file reads scatter by more than this, their errors also persist, so each counts for less. */
const QUIET_SIGMA = 0.055;
/** A file has recovered below this share of its slowdown, or the larger one once it may have been rewritten. */
const RECOVERED_SHARE = { untouched: 0.5, rewritten: 0.8 };
/** The median absolute deviation of a normal variable. */
const MAD_PER_SIGMA = 0.6745;

/** One signal of one file, against each of its yardsticks. */
interface Contrast {
  history: SignalHistory;
  sigma: number;
  overPeers: number;
  overYoung: number;
  overFresh: number;
}

/** Tests each file of one comparison or round against its peers and against young data. */
export function testFiles(mode: JudgedMode, observations: readonly Observation[]): void {
  const sound = observations.filter(isSound);
  const sigmas = observations[0]?.values.map((_, signal) => measureScatter(observations, signal)) ?? [];
  // All are contrasted before any is updated, so that their order does not matter.
  const contrasted = observations.map((subject, index) => {
    const yardsticks = yardsticksFor(subject, sound);
    const contrasts = subject.file.signals.map((history, signal): Contrast => {
      const value = subject.values[signal] ?? Number.NaN;
      return {
        history,
        sigma: sigmas[signal]?.[index] ?? LEAST_SIGMA,
        overPeers: value - levelOf(yardsticks.peers, signal),
        overYoung: value - medianOf(yardsticks.young, signal),
        overFresh: value - medianOf(yardsticks.fresh, signal),
      };
    });
    return { subject, yardsticks, contrasts };
  });
  for (const { subject, yardsticks, contrasts } of contrasted) testFile(mode, subject, yardsticks, contrasts);
}

/** Each file's σ, from successive differences, which a step disturbs only once: its own, or the group's just now if that is more. */
function measureScatter(observations: readonly Observation[], signal: number): number[] {
  const steps = observations.map(({ file, values }) => (values[signal] ?? 0) - (file.signals[signal]?.previous ?? 0));
  const known = steps.filter(Number.isFinite);
  const common = median(known);
  // Two files share each deviation between them, and many hardly do.
  const scale = known.length / Math.max(1, known.length - 1) / Math.SQRT2;
  const groupSigma = (scale * median(known.map((step) => Math.abs(step - common)))) / MAD_PER_SIGMA || 0;
  return observations.map(({ file, values }, index) => {
    const history = file.signals[signal] as SignalHistory;
    const sigma = Math.max(LEAST_SIGMA, groupSigma, history.scatter.sigma);
    const deviation = scale * ((steps[index] ?? 0) - common);
    if (Number.isFinite(deviation)) noteDeviation(history.scatter, deviation, sigma);
    history.previous = values[signal] ?? Number.NaN;
    return sigma;
  });
}

/** How far a file must stand over its usual place among its peers for a reading to count against it. */
export function allowanceOf(mode: JudgedMode, { offset }: SignalHistory, sigma: number): number {
  const standardError = isLearned(offset) ? sigma / Math.sqrt(offset.count) : 0;
  return Math.max(PRECISION[mode].drift, sigma / 2) + STANDARD_ERRORS * standardError;
}

function testFile(mode: JudgedMode, subject: Observation, yardsticks: Yardsticks, contrasts: Contrast[]): void {
  const { file, reading } = subject;
  const { generation, lifelong, leastReadings } = PRECISION[mode];
  const wasSlow = isSlow(file);
  const recoveredBelow = wasSlow
    ? Math.min(generation, shiftOf(mode, file) * RECOVERED_SHARE[file.mayBeRewritten ? 'rewritten' : 'untouched']) || 0
    : 0;
  const isCooler = wasSlow && isCoolerThanWhenSlow(subject);
  const looksHealthy = (excess: number): boolean => excess < recoveredBelow;
  const sample = sampleOf(mode, subject, yardsticks, contrasts);
  // A comparison that could not have shown the slowdown does not clear it.
  if (isCooler && [sample.overPeers, sample.overYoung].filter(Number.isFinite).every(looksHealthy)) {
    file.dependsOnHeat = true;
    return;
  }
  pushRecent(file.samples, sample, KEPT_SAMPLES);

  const test = (cusum: Cusum, excess: number, threshold: number, sigma: number, mayRaise: () => boolean): void => {
    if (Number.isNaN(excess)) return;
    // Queueing shrinks a ratio, so under load a recovery is not taken at its word.
    const shown = cusum.isRaised && mode === 'paired' && excess > 0 ? excess * Math.exp(loadOf(reading) / 2) : excess;
    const limit = cusum.isRaised ? Math.max(RECOVERED_SHARE.untouched * threshold, recoveredBelow) : threshold;
    const weight = mode === 'paired' ? 1 : Math.min(1, QUIET_SIGMA / sigma);
    accumulate(cusum, (weight * (shown - limit)) / sigma, leastReadings.file, reading.time, mayRaise);
  };

  for (const contrast of contrasts) {
    const { history, sigma, overPeers, overYoung, overFresh } = contrast;
    const { offset, peers, young } = history;
    const overAnyYoung = Number.isNaN(overYoung) ? overFresh : overYoung;

    const expected = expectedOffset(mode, contrast);
    const allowance = allowanceOf(mode, history, sigma);
    const mayBlame = (): boolean => mode === 'paired' || hasSlowedItself(mode, file, peers.onsetMs);
    if (peers.isRaised) {
      const excess = (Number.isNaN(overPeers) ? overAnyYoung : overPeers) - (expected ?? 0);
      test(peers, excess, expected === undefined ? lifelong : allowance, sigma, mayBlame);
    } else if (expected !== undefined) test(peers, overPeers - expected, allowance, sigma, mayBlame);
    // With no history, a file that reads like young data is healthy, however fast its peers are.
    else if (mode === 'paired')
      test(peers, Math.min(overPeers, overAnyYoung || overPeers), lifelong + allowance, sigma, mayBlame);

    const ownTrait = Math.max(0, Math.min(expected ?? 0, generation));
    const threshold = sigma / 2 + (file.wasOldWhenFirstSeen && mode === 'paired' ? lifelong : generation) + ownTrait;
    const isProven = (): boolean =>
      mode === 'paired' || shiftOf(mode, file, young.onsetMs) > lifelong || hasSlowedItself(mode, file, young.onsetMs);
    if (young.isRaised || !Number.isNaN(overYoung)) test(young, overAnyYoung, threshold, sigma, isProven);
    else test(young, overFresh, OVER_FRESH_DATA, sigma, isProven);

    const isClear = peers.sum + young.sum === 0 && !subject.isBlamed && !wasSlow && !isSlow(file);
    if (isClear && !Number.isNaN(overPeers)) learn(offset, overPeers, sigma);
    if (contrast !== contrasts[0] || !isClear) continue;
    file.wasSeenHealthy.peers ||= isLearned(offset);
    file.wasSeenHealthy.young ||= !Number.isNaN(overYoung);
    learn(file.usual, -Math.log(sample.mbPerS), sigma);
    file.lately =
      (file.lately ?? sample.slowness) + (sample.slowness - (file.lately ?? sample.slowness)) / KEPT_SAMPLES;
  }
}

/** Undefined until it is learned. */
function expectedOffset(_mode: JudgedMode, { history: { offset } }: Contrast): number | undefined {
  return isLearned(offset) ? offset.value : undefined;
}

function isCoolerThanWhenSlow({ file, reading }: Observation): boolean {
  const slowC = median(samplesSince(file).flatMap(({ temperatureC }) => temperatureC ?? []));
  return !file.mayBeRewritten && (temperatureOf(reading) ?? slowC) <= slowC - NOTABLE_DEGREES;
}

function sampleOf(mode: JudgedMode, subject: Observation, yardsticks: Yardsticks, contrasts: Contrast[]): Sample {
  const { reading, values } = subject;
  const yardstick = [yardsticks.young, yardsticks.peers, yardsticks.fresh].find(({ length }) => length > 0) ?? [];
  const overYoung = contrasts.map(({ overYoung, overFresh, history }) =>
    Number.isNaN(overYoung) && (history.young.isRaised || overFresh > OVER_FRESH_DATA) ? overFresh : overYoung,
  );
  const isBesideFresh = yardsticks.young.length === 0 && Number.isFinite(overYoung[0]);
  return {
    timeMs: reading.time,
    slowness: values[0] ?? Number.NaN,
    mbPerS: reading.throughput_mb_per_s ?? Number.NaN,
    yardstickMbPerS: median(
      (isBesideFresh ? yardsticks.fresh : yardstick).map((other) => other.reading.throughput_mb_per_s ?? 0),
    ),
    overPeers: overall(
      mode,
      contrasts.map(
        (contrast) => contrast.overPeers - (expectedOffset(mode, contrast) ?? (mode === 'paired' ? 0 : Number.NaN)),
      ),
    ),
    overYoung: overall(mode, overYoung),
    temperatureC: temperatureOf(reading),
    regionsUs: reading.region_latencies_us,
  };
}
