import { HEALTHY_SHIFT } from '../../judge/proof.js';
import { loadOf, REQUEST_BYTES } from '../../model/reading.js';
import { BASELINE_VALUES, type Baseline, isLearned } from '../../stats/baseline.js';
import { clamp, median } from '../../stats/summary.js';
import type { Contrast, Contrasted } from './contrasts.js';
import { allowanceOf, type Hypothesis, hypothesis, type Rules, type Tests } from './rules.js';
import { less, logOf, medianOfKnown, medianSince, samplesSince } from './samples.js';
import type { Against, FileHistory, Sample } from './state.js';

// The rules for judging rounds. The signals are the time per byte, corrected for other programs' I/O, and the median
// latency. Files are read one after another, so a file's peers may just have been read at a better moment. A loss must
// therefore also show against the file's own past.

const DRIFT = 0.035;
/** A shift over young data beyond this can raise an alarm even if the file was never seen to be faster. */
const LIFELONG = 0.45;
/** One whole-file read in fifty is an outlier by up to a half, so an alarm takes at least six readings. */
const LEAST_READINGS = 6;
/**
 * Where whole-file reads have a larger σ than this, a healthy file can lag for a dozen rounds, so an alarm takes more
 * readings, up to `leastReadings`.
 */
const NOISY = { sigma: 0.048, leastReadings: 20 };
/** A slowdown against other files counts only if this share of it also shows against the file's own past. */
const OWN_SHARE = 2 / 3;
/**
 * Converts a shift in whole-file reads to one in single requests. Readahead hides about half of a slowdown: in Borge's
 * thesis, requests that took a third longer cost 13% of throughput.
 */
const REQUEST_SHIFT_PER_SHIFT = 2;

function usualSlowness({ usual, lately }: FileHistory): number | undefined {
  return isLearned(usual) ? Math.min(usual.value, lately ?? usual.value) : undefined;
}

/** The shift against the file's own past. Undefined if its alarm has no onset, since that past was slow too. */
function ownShiftOf(file: FileHistory, { slowness }: Sample): number | undefined {
  return file.alarm && file.alarm.onsetMs === undefined ? undefined : less(slowness, usualSlowness(file));
}

function ownShiftSince(file: FileHistory, sinceMs: number): number | undefined {
  return less(medianSince(file, 'slowness', sinceMs), usualSlowness(file));
}

function hasSlowedItself(file: FileHistory, sinceMs: number, shift: number): boolean {
  return (ownShiftSince(file, sinceMs) ?? 0) >= OWN_SHARE * shift;
}

function overUsualPlace({ overPeers, history: { offset } }: Contrast): number | undefined {
  return isLearned(offset) ? less(overPeers, offset.value) : undefined;
}

function againstYoung({ history, sigma, overYoung, overFresh }: Contrast, generation: number): Hypothesis | undefined {
  const usually = ({ value, count }: Baseline): number => (count > 0 ? Math.max(0, value) : 0);
  const margin = sigma / 2 + generation;
  if (overYoung !== undefined)
    return { excess: overYoung, limit: margin + Math.min(usually(history.offset), generation) };
  // Rounds have one young file, which is fresh half of the time, so its advantage from the SLC cache is learned.
  const learned = isLearned(history.cacheOffset) ? margin + usually(history.cacheOffset) : Number.POSITIVE_INFINITY;
  return hypothesis(overFresh, Math.min(HEALTHY_SHIFT.fresh, learned));
}

function testsOf({ contrasts }: Contrasted, signal: number, generation: number): Tests {
  const contrast = contrasts[signal] as Contrast;
  const { history, sigma } = contrast;
  const readings = clamp(LEAST_READINGS * (sigma / NOISY.sigma) ** 4, LEAST_READINGS, NOISY.leastReadings);
  return {
    peers: hypothesis(overUsualPlace(contrast), allowanceOf(DRIFT, history, sigma)),
    young: againstYoung(contrast, generation),
    sigma,
    readingsToRaise: readings,
    readingsToClear: readings,
  };
}

function mayRaise({ file, isCompared }: Contrasted, against: Against, sinceMs: number, generation: number): boolean {
  if (against === 'peers') {
    // Check the latest readings too: they complete the CUSUM, and may be against fresh data unlike the earlier ones.
    const latest = median(file.samples.slice(-BASELINE_VALUES.least).map(({ overPeers }) => overPeers ?? 0));
    return hasSlowedItself(file, sinceMs, Math.max(DRIFT, medianSince(file, 'overPeers', sinceMs) ?? 0, latest));
  }
  if (hasSlowedItself(file, sinceMs, generation)) return true;
  // Leave the file to comparisons. If they see no aging, it is its layout that makes it always slow in rounds.
  if (isCompared) return false;
  const isBesideFresh = samplesSince(file, sinceMs).some((sample) => sample.isBesideFresh);
  return (medianSince(file, 'overYoung', sinceMs) ?? 0) > (isBesideFresh ? HEALTHY_SHIFT.fresh : LIFELONG);
}

/**
 * The median of the shifts against peers, young data and the file's own past. If its own past shows more than half of
 * that, the result is capped at little more than what its own past shows.
 */
function shiftSince(file: FileHistory, sinceMs: number): number | undefined {
  const own = ownShiftSince(file, sinceMs);
  const middle = medianOfKnown([medianSince(file, 'overPeers', sinceMs), medianSince(file, 'overYoung', sinceMs), own]);
  return own !== undefined && middle !== undefined && own > middle / 2 ? Math.min(middle, own + DRIFT / 2) : middle;
}

/** `generation` is by how much the layout of two healthy files can make them differ in this mode. */
function roundRules(generation: number): Rules {
  return {
    drift: DRIFT,
    generation,
    recovered: generation,
    driveDrift: generation,
    driveReadings: LEAST_READINGS,
    freshDataAsPeers: true,
    signalsOf: (reading) => [
      -Math.log(reading.throughput_mb_per_s as number) - loadOf(reading),
      logOf(reading.latency_p50_us),
    ],
    loadTakenOff: (load) => load,
    shrinkageOf: () => 1,
    requestUsAt: (level) => REQUEST_BYTES * Math.exp(level),
    testsOf: (subject, signal) => testsOf(subject, signal, generation),
    mayRaise: (subject, against, sinceMs) => mayRaise(subject, against, sinceMs, generation),
    figuresOf({ reading, file, contrasts: [whole] }) {
      const { history, overPeers, overYoung, overFresh } = whole;
      const countsFresh =
        file.alarm?.against === 'young' || history.young.sum > 0 || (overFresh ?? 0) > HEALTHY_SHIFT.fresh;
      return {
        mbPerS: reading.throughput_mb_per_s as number,
        overPeers: overUsualPlace(whole),
        overYoung: overYoung ?? (countsFresh ? overFresh : undefined),
        overAny: overYoung ?? overFresh ?? overPeers,
      };
    },
    trendOf: (sample, against) => (against === 'peers' ? sample.overPeers : sample.slowness),
    requestShiftOf({ file }, sample) {
      const overOthers = Math.max(sample.overPeers ?? 0, sample.overAny ?? 0);
      const whole = REQUEST_SHIFT_PER_SHIFT * Math.min(overOthers, ownShiftOf(file, sample) ?? overOthers);
      return { whole, peak: whole };
    },
    shiftSince,
    ownShiftOf,
    hasBeenFaster: (file, { sinceMs }) => (ownShiftSince(file, sinceMs) ?? 0) >= DRIFT,
  };
}

export const DIRECT_ROUNDS = roundRules(0.08);
/** Fragmentation costs a new file up to 13% of its buffered speed. */
export const BUFFERED_ROUNDS = roundRules(0.15);
