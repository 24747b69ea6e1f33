import type { Reading } from '../../model/reading.js';
import { isLearned } from '../../stats/baseline.js';
import type { Contrasted } from './contrasts.js';
import type { Against, Alarm, FileHistory, Observation, Sample, SignalHistory } from './state.js';

/** The tolerances of one way of measuring. The sizes are shifts: logarithms of ratios, so 0.05 is about 5%. */
export interface Precision {
  /** A healthy file can stay this far from its usual offset from its peers. */
  drift: number;
  /** Two healthy files that were written at different times can differ by this much. */
  generation: number;
  /** However slow a file was, its shift must fall below this for it to have recovered. */
  recovered: number;
  /** A whole healthy drive can stay this far from its usual speed. */
  driveDrift: number;
  /** The fewest readings that can raise or clear an alarm for the whole drive. */
  driveReadings: number;
}

/** One test's input: the shift measured in this reading, and the most that a healthy file would show. */
export interface Hypothesis {
  excess: number;
  limit: number;
}

/** The tests of one signal. A test is undefined if there is no reference for it. */
export interface Tests extends Record<Against, Hypothesis | undefined> {
  sigma: number;
  /** The fewest readings that prove a slowdown, and its end. */
  readingsToRaise: number;
  readingsToClear: number;
}

/** The size of a slowdown in one reading, as a shift in the latency of single requests. */
export interface RequestShift {
  whole: number;
  /** The shift of the slowest part of the file; infinite if a few requests are far slower than any part. */
  peak: number;
}

/** What differs between the test on comparisons and the test on rounds. */
export interface Rules extends Precision {
  /** Whether fresh data stands in for the peers of a settled file that has none. */
  freshDataAsPeers: boolean;
  signalsOf(reading: Reading): Observation['values'];
  /** How much `signalsOf` subtracts from the first signal to correct for this load. */
  loadTakenOff(load: number): number;
  /** The factor by which load has shrunk this reading's shifts. */
  shrinkageOf(reading: Reading): number;
  /** How long a request of 256 KiB takes at this value of the first signal. */
  requestUsAt(level: number): number;
  testsOf(subject: Contrasted, signal: number): Tests;
  /** Whether a test that has reached its threshold may raise an alarm. */
  mayRaise(subject: Contrasted, against: Against, sinceMs: number): boolean;
  figuresOf(subject: Contrasted): Pick<Sample, 'mbPerS' | 'overPeers' | 'overYoung' | 'overAny'>;
  /** The figure of a sample that best shows a gradual decay, for the file's trend. */
  trendOf(sample: Sample, against: Against): number | undefined;
  requestShiftOf(subject: Contrasted, sample: Sample): RequestShift | undefined;
  /** The file's typical shift since `sinceMs`; undefined if there is nothing to compare with. */
  shiftSince(file: FileHistory, sinceMs: number): number | undefined;
  /** The file's shift against its own past; undefined if that past is no valid baseline in this mode. */
  ownShiftOf(file: FileHistory, sample: Sample): number | undefined;
  /** Whether a file that has just been proven slow was ever seen to be faster. */
  hasBeenFaster(file: FileHistory, test: Pick<Alarm, 'signal' | 'against' | 'sinceMs'>): boolean;
}

/** The CUSUM's slack, in σ. It is more than the textbook 0.5 because the noise has heavy tails. */
const SLACK_SIGMAS = 0.8;
/** A limit makes room for this many standard errors of its baseline. */
const STANDARD_ERRORS = 2;

/** The CUSUM's allowance: how far a file must exceed its usual offset from its peers for a reading to count. */
export function allowanceOf(drift: number, { offset }: SignalHistory, sigma: number): number {
  const standardError = isLearned(offset) ? sigma / Math.sqrt(offset.count) : 0;
  return Math.max(drift, SLACK_SIGMAS * sigma) + STANDARD_ERRORS * standardError;
}

export function hypothesis(excess: number | undefined, limit: number): Hypothesis | undefined {
  return excess === undefined ? undefined : { excess, limit };
}
