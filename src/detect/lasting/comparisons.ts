import { HEALTHY_SHIFT } from '../../judge/proof.js';
import { loadOf, REQUEST_BYTES, type Reading, unqueuedLatencyUs } from '../../model/reading.js';
import { isLearned } from '../../stats/baseline.js';
import { clamp, mean } from '../../stats/summary.js';
import { type Contrast, type Contrasted, luckIn } from './contrasts.js';
import { allowanceOf, type Hypothesis, hypothesis, type RequestShift, type Rules, type Tests } from './rules.js';
import { less, medianSince } from './samples.js';
import type { Observation, SignalHistory } from './state.js';
import { isConfirmed, meanUs, weakShiftOf } from './weak-requests.js';

// The rules for judging comparisons. Each file gives six signals: the 10th percentile of its latencies, which excludes
// queueing; the latency of each quarter of the file, since a percentile would hide a slow part; and the mean, which
// reveals a few very slow (weak) requests.

const { drift, generation, lifelong, fresh } = HEALTHY_SHIFT;
const WHOLE = 0;
const QUARTERS = [1, 2, 3, 4];
const MEAN = 5;
/**
 * The fewest readings that raise or clear an alarm. A quarter needs more than the whole file, because stalls can spoil
 * its few requests twice in a row. A mean not confirmed by rereading needs the most, as it includes every stall.
 */
const READINGS = { whole: 2, part: 4, unconfirmed: 8, toClearWhole: 3 };
/**
 * The floor on a file's usual offset from its peers. A file that used to be faster than them, through the SLC cache or
 * noisy first readings, must not count as slow when it reads like them.
 */
const LOWEST_OFFSET = -drift / 2;

function signalsOf(reading: Reading): Observation['values'] {
  const regionsUs = reading.region_latencies_us ?? [];
  const size = regionsUs.length / QUARTERS.length;
  const quarters = QUARTERS.map((_, quarter) => {
    const own = regionsUs.slice(quarter * size, (quarter + 1) * size);
    return own.length > 0 && own.every(Boolean) ? mean(own.map(Math.log)) : undefined;
  });
  return [Math.log(unqueuedLatencyUs(reading)), ...quarters, Math.log(meanUs(reading))];
}

function usualOffset({ history: { offset } }: Contrast, signal: number): number | undefined {
  // Cap the mean's offset: weak requests come and go, so its baseline may have learned some of them as normal.
  return isLearned(offset) ? clamp(offset.value, LOWEST_OFFSET, signal === MEAN ? generation : Infinity) : undefined;
}

function overYoungOf(subject: Contrasted, signal: number): number | undefined {
  return subject.contrasts[signal]?.overYoung ?? (signal === MEAN ? weakShiftOf(subject) : undefined);
}

/** How much of the mean's shift over young data is due to weak requests. */
function weakPartOf(subject: Contrasted): number {
  return Math.min(weakShiftOf(subject) ?? 0, overYoungOf(subject, MEAN) ?? 0);
}

function againstPeers(subject: Contrasted, signal: number, sigma: number): Hypothesis | undefined {
  const contrast = subject.contrasts[signal] as Contrast;
  const { history, overPeers, overYoung, overFresh } = contrast;
  if (overPeers === undefined) return undefined;
  const offset = usualOffset(contrast, signal);
  if (offset !== undefined)
    return { excess: overPeers - offset, limit: allowanceOf(signal === MEAN ? generation : drift, history, sigma) };
  // With no history, a file that reads like young data is healthy, however fast its peers are.
  const excess = Math.min(overPeers, overYoung ?? overFresh ?? overPeers);
  const luck = luckIn(overPeers, subject, subject.references.peers, signal);
  return { excess, limit: lifelong + allowanceOf(drift, history, sigma) + luck };
}

function againstYoung(subject: Contrasted, signal: number, sigma: number): Hypothesis | undefined {
  const { file, references } = subject;
  const contrast = subject.contrasts[signal] as Contrast;
  const excess = overYoungOf(subject, signal);
  if (excess === undefined) return hypothesis(contrast.overFresh, fresh);
  const usual = clamp(usualOffset(contrast, signal) ?? 0, 0, generation);
  const limit = sigma / 2 + usual + (file.hasMatchedYoung && signal !== MEAN ? generation : lifelong);
  // Fresh data should be at least as fast as settled data. If it is slower, the settled reference was unusually fast,
  // so the limit is widened.
  const isOverYoung = contrast.overYoung !== undefined && excess > limit;
  const luck = isOverYoung ? luckIn(excess, subject, [...references.young, ...references.fresh], signal) : 0;
  return { excess, limit: limit + luck };
}

/**
 * Tests the mean against young data, or only its weak-request part if that is further over its limit. That part has a
 * tighter limit: poor placement on flash slows all requests alike, so it cannot explain a few slow ones.
 */
function meanAgainstYoung(subject: Contrasted, sigma: number): Hypothesis | undefined {
  const whole = againstYoung(subject, MEAN, sigma);
  const weak = { excess: weakPartOf(subject), limit: generation + sigma / 2 };
  const margin = ({ excess, limit }: Hypothesis): number => excess - limit;
  return whole && weak.excess > 0 && margin(weak) > margin(whole) ? weak : whole;
}

function testsOf(subject: Contrasted, signal: number): Tests {
  const contrast = subject.contrasts[signal] as Contrast;
  const isFirm = signal === MEAN && isConfirmed(subject.reading);
  const sigma = isFirm ? contrast.steadySigma : contrast.sigma;
  const readingsOfPart = signal === MEAN && !isFirm ? READINGS.unconfirmed : READINGS.part;
  return {
    peers: againstPeers(subject, signal, sigma),
    young: signal === MEAN ? meanAgainstYoung(subject, sigma) : againstYoung(subject, signal, sigma),
    sigma,
    readingsToRaise: signal === WHOLE ? READINGS.whole : readingsOfPart,
    readingsToClear: signal === WHOLE ? READINGS.toClearWhole : READINGS.part,
  };
}

/**
 * Combines the signals' shifts into one for the whole file. The quarters and the mean are noisier than the 10th
 * percentile, so they are used only if they are clearly higher.
 */
function overall(shifts: readonly (number | undefined)[], reading: Reading): number | undefined {
  const [whole, ofMean] = [shifts[WHOLE], shifts[MEAN]];
  const quarters = shifts.slice(1, MEAN).filter((shift) => shift !== undefined);
  const byParts = quarters.length > 0 ? Math.log(mean(quarters.map(Math.exp))) : undefined;
  const even = (less(byParts, whole) ?? 0) > drift ? byParts : whole;
  return ofMean !== undefined && ofMean - (even ?? 0) > (isConfirmed(reading) ? generation : lifelong) ? ofMean : even;
}

/**
 * Each signal's shift over the file's peers, and over young data. Fresh data, which may be in the SLC cache, stands in
 * for young data only if the file is already suspected or proven slow against young data.
 */
function shiftsOf(subject: Contrasted): Record<'overPeers' | 'overYoung', (number | undefined)[]> {
  const { file, contrasts } = subject;
  const [{ history, overFresh = 0 }] = contrasts;
  const countsFresh =
    file.alarm?.against === 'young' ? file.alarm.signal !== MEAN : history.young.sum > 0 || overFresh > fresh;
  return {
    overPeers: contrasts.map((one, signal) => less(one.overPeers, usualOffset(one, signal) ?? 0)),
    overYoung: contrasts.map((one, signal) =>
      countsFresh ? (one.overYoung ?? one.overFresh) : overYoungOf(subject, signal),
    ),
  };
}

/** Whether the peers are missing or have slowed too. If not, they measure a shift more precisely than young data. */
function havePeersSlowed(overPeers: number | undefined, overYoung: number | undefined): boolean {
  if (overPeers === undefined || overYoung === undefined) return overPeers === undefined;
  return overYoung > generation && overPeers <= Math.max(drift, overYoung - generation);
}

function requestShiftOf(
  subject: Contrasted,
  sample: Record<'overPeers' | 'overYoung', number | undefined>,
): RequestShift | undefined {
  const key = havePeersSlowed(sample.overPeers, sample.overYoung) ? 'overYoung' : 'overPeers';
  const [whole, shifts] = [sample[key], shiftsOf(subject)[key]];
  if (whole === undefined) return undefined;
  const [lowest = 0, slowestQuarter] = [shifts[WHOLE], Math.max(...QUARTERS.map((signal) => shifts[signal] ?? 0))];
  if (whole > Math.max(lowest, slowestQuarter) + generation || weakPartOf(subject) > generation)
    return { whole, peak: Number.POSITIVE_INFINITY };
  return { whole, peak: slowestQuarter > lowest + generation ? slowestQuarter : whole };
}

export const COMPARISONS: Rules = {
  drift,
  generation,
  recovered: lifelong,
  // The latency of single requests follows the CPU's clock and sleep states. Interleaving cancels that between files
  // but not over time, so the drive's limit is wide.
  driveDrift: 0.26,
  driveReadings: 12,
  freshDataAsPeers: false,
  signalsOf,
  loadTakenOff: () => 0,
  shrinkageOf: (reading) => Math.exp(loadOf(reading) / 2),
  requestUsAt: Math.exp,
  testsOf,
  mayRaise: () => true,
  figuresOf(subject) {
    const { reading } = subject;
    const shifts = shiftsOf(subject);
    const [overPeers, overYoung] = [overall(shifts.overPeers, reading), overall(shifts.overYoung, reading)];
    const mbPerS = REQUEST_BYTES / Math.max(meanUs(reading), unqueuedLatencyUs(reading));
    return { mbPerS, overPeers, overYoung, overAny: overYoung ?? overPeers };
  },
  trendOf: (sample, against) =>
    against === 'peers' ? sample.overPeers : sample.isBesideFresh ? undefined : sample.overYoung,
  requestShiftOf,
  shiftSince(file, sinceMs) {
    const [overPeers, overYoung] = [medianSince(file, 'overPeers', sinceMs), medianSince(file, 'overYoung', sinceMs)];
    return havePeersSlowed(overPeers, overYoung) ? overYoung : overPeers;
  },
  hasBeenFaster(file, { signal, against }) {
    const hasPast = isLearned((file.signals[signal] as SignalHistory).offset);
    // A quarter or the mean needs a learned baseline: one early reading may have missed the slow requests by chance.
    return (against === 'peers' && hasPast) || (file.hasMatchedYoung && (signal === WHOLE || hasPast));
  },
  ownShiftOf: () => undefined,
};
