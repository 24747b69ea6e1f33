import type { Reading } from '../../model/reading.js';
import { type Baseline, newBaseline, newScatter, type Scatter } from '../../stats/baseline.js';
import { type Cusum, isInDoubt, newCusum } from '../../stats/cusum.js';
import { SETTLED_MS } from '../young-data.js';
import type { JudgedMode } from './signals.js';

/** The readings of one drive that were taken the same way, and so can be compared. */
export interface Series {
  mode: JudgedMode;
  lastMs: number;
  /** Or rounds. */
  comparisons: number;
  files: Map<string, FileHistory>;
  drive: DriveHistory;
}

export interface FileHistory {
  /** Of the data that the baselines describe. */
  writtenAtMs: number | undefined;
  /** It has had a new `written_at` while slow. Only a measurement can tell whether its data is new. */
  mayBeRewritten: boolean;
  /** It has had a new `written_at`, as `touch` gives too, and has not yet read like other data of that age. */
  mayBeOlder?: boolean;
  isReference: boolean;
  isSettled: boolean;
  firstSeenMs: number;
  lastComparison: number;
  wasOldWhenFirstSeen: boolean;
  /** It has been seen to read like settled young data, or like its peers for long enough to have a baseline. */
  wasSeenHealthy: { peers: boolean; young: boolean };
  isOnsetKnown: boolean;
  /** The logarithm of its slowdown, as it stood before any recovery began. */
  shift: number;
  /** It has looked healthy while the drive was cooler. */
  dependsOnHeat: boolean;
  /** When it last recovered under its old time, as after a refresh. */
  recoveredMs?: number;
  signals: SignalHistory[];
  /** Minus the logarithm of its throughput, when it was first seen. */
  usual: Baseline;
  /** A running mean of its first signal, up to the last reading that gave no suspicion. */
  lately: number | undefined;
  samples: Sample[];
}

export interface SignalHistory {
  previous: number;
  scatter: Scatter;
  /** Where the file stands among its peers. */
  offset: Baseline;
  /** Where it stood beside fresh data, when it first met some. */
  cacheOffset: Baseline;
  /** The slowdown that an operator has accepted, which is taken off the signal. */
  accepted: number;
  /** The latest, over what it should be. */
  excesses: number[];
  peers: Cusum;
  young: Cusum;
}

/** What a finding's figures are taken from. An excess is NaN where there was no such yardstick. */
export interface Sample {
  timeMs: number;
  slowness: number;
  mbPerS: number;
  yardstickMbPerS: number;
  overPeers: number;
  overYoung: number;
  isBesideFresh: boolean;
  temperatureC: number | undefined;
  regionsUs: number[] | undefined;
}

export interface DriveHistory {
  level: Baseline;
  /** All the data that `level` was learned on may have been in the SLC cache. */
  isLevelOfFreshData: boolean;
  /** `level` was learned with another reader, source or readahead, and is yet to be adjusted. */
  isLevelBorrowed?: boolean;
  load: Baseline;
  scatter: Scatter;
  cusum: Cusum;
  /** The latest levels, less the baseline. */
  shifts: { timeMs: number; shift: number }[];
}

/** One file's part in a comparison or round. */
export interface Observation {
  reading: Reading;
  file: FileHistory;
  ageMs: number;
  values: number[];
  /** It has a finding, from this series or another, so it is no yardstick and teaches no baseline. */
  isBlamed: boolean;
}

/** A finding's figures are medians of this many readings. */
export const KEPT_SAMPLES = 24;

export function newSeries(mode: JudgedMode): Series {
  const baselines = { level: newBaseline(), isLevelOfFreshData: false, load: newBaseline(), scatter: newScatter() };
  return { mode, lastMs: 0, comparisons: 0, files: new Map(), drive: { ...baselines, cusum: newCusum(), shifts: [] } };
}

export function newSignalHistory(): SignalHistory {
  return {
    previous: Number.NaN,
    scatter: newScatter(),
    offset: newBaseline(),
    cacheOffset: newBaseline(),
    accepted: 0,
    excesses: [],
    peers: newCusum(),
    young: newCusum(),
  };
}

export function testsOf({ signals }: FileHistory): Cusum[] {
  return signals.flatMap(({ peers, young }) => [peers, young]);
}

export function isSlow({ signals }: FileHistory): boolean {
  return signals.some(({ peers, young }) => peers.isRaised || young.isRaised);
}

/** Slow, and with no sign of a recovery. */
export function isStillSlow({ signals }: FileHistory): boolean {
  return signals.some(({ peers, young }) => (peers.isRaised && !peers.sum) || (young.isRaised && !young.sum));
}

function isUndecided({ signals }: FileHistory): boolean {
  return signals.some(({ peers, young }) => isInDoubt(peers) || isInDoubt(young));
}

/** Refreshed data is new data, which can be fast for days. */
export function mayBeInCache({ file, reading }: Observation): boolean {
  return reading.time - (file.recoveredMs ?? Number.NEGATIVE_INFINITY) < SETTLED_MS;
}

/** Fit to be a yardstick. */
export function isSound(observation: Observation): boolean {
  const { file, isBlamed } = observation;
  const isAccepted = file.signals.some(({ accepted }) => accepted > 0);
  return !isBlamed && !isSlow(file) && !isUndecided(file) && !isAccepted && !mayBeInCache(observation);
}
