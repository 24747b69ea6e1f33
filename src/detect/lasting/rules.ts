import type { Reading } from '../../model/reading.js';
import { isLearned } from '../../stats/baseline.js';
import type { Contrasted } from './contrasts.js';
import type { Against, Alarm, FileHistory, Observation, Sample, SignalHistory } from './state.js';

/** How far a way of measuring can be trusted. The sizes are shifts: logarithms of ratios, so 0.05 is about 5%. */
export interface Precision {
  /** A healthy file can stay this far from its usual place among its peers. */
  drift: number;
  /** Two healthy files of different generations can differ by this much. */
  generation: number;
  /** A file that was far slower has recovered below this. */
  recovered: number;
  /** A whole healthy drive can stay this far from its usual speed. */
  driveDrift: number;
  /** The fewest readings that prove anything of a whole drive. */
  driveReadings: number;
}

/** What one test sees now, and the most that a healthy file would show. */
export interface Hypothesis {
  excess: number;
  limit: number;
}

/** The tests of one signal. One is undefined if it has nothing to compare with. */
export interface Tests extends Record<Against, Hypothesis | undefined> {
  sigma: number;
  /** The fewest readings that prove a slowdown, and its end. */
  readingsToRaise: number;
  readingsToClear: number;
}

/** How large a slowdown is in one reading, as single requests would feel it. */
export interface RequestShift {
  whole: number;
  /** Of the slowest part of the file; infinite if a few requests are far slower than any part. */
  peak: number;
}

/** What differs between the test on comparisons and the test on rounds. */
export interface Rules extends Precision {
  /** Whether fresh data stands in for the peers of a settled file that has none. */
  freshDataAsPeers: boolean;
  signalsOf(reading: Reading): Observation['values'];
  /** How much of this load has been taken off the first signal. */
  loadTakenOff(load: number): number;
  /** By how much load has made this reading's ratios look smaller. */
  shrinkageOf(reading: Reading): number;
  /** How long a request of 256 KiB takes at this value of the first signal. */
  requestUsAt(level: number): number;
  testsOf(subject: Contrasted, signal: number): Tests;
  /** Whether a test that has reached its threshold may raise an alarm. */
  mayRaise(subject: Contrasted, against: Against, sinceMs: number): boolean;
  figuresOf(subject: Contrasted): Pick<Sample, 'mbPerS' | 'overPeers' | 'overYoung' | 'overAny'>;
  /** The value in which a slow decay shows best. */
  trendOf(sample: Sample, against: Against): number | undefined;
  requestShiftOf(subject: Contrasted, sample: Sample): RequestShift | undefined;
  /** How much slower it has been than it should be; undefined if there is nothing to compare with. */
  shiftSince(file: FileHistory, sinceMs: number): number | undefined;
  /** How much slower than its own past it is now; undefined where only other data is to be trusted. */
  ownShiftOf(file: FileHistory, sample: Sample): number | undefined;
  /** Whether a file that has just been proven slow was ever seen to be otherwise. */
  hasBeenFaster(file: FileHistory, test: Pick<Alarm, 'signal' | 'against' | 'sinceMs'>): boolean;
}

/** Noise is allowed more than the textbook half, since its tails are heavy. */
const SLACK_SIGMAS = 0.8;
/** A limit makes room for this many standard errors of its baseline. */
const STANDARD_ERRORS = 2;

/** How far a file must stand over its usual place among its peers for a reading to count against it. */
export function allowanceOf(drift: number, { offset }: SignalHistory, sigma: number): number {
  const standardError = isLearned(offset) ? sigma / Math.sqrt(offset.count) : 0;
  return Math.max(drift, SLACK_SIGMAS * sigma) + STANDARD_ERRORS * standardError;
}

export function hypothesis(excess: number | undefined, limit: number): Hypothesis | undefined {
  return excess === undefined ? undefined : { excess, limit };
}
