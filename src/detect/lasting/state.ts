import type { DataAge } from '../../judge/references.js';
import type { Change } from '../../model/finding.js';
import type { Reading, RoundMode } from '../../model/reading.js';
import { type Baseline, type Noise, newBaseline, newNoise } from '../../stats/baseline.js';
import { type Cusum, isInDoubt, newCusum } from '../../stats/cusum.js';
import type { Trend } from '../../stats/trend.js';
import { type Cadence, newCadence, type Tick } from '../cadence.js';
import type { AgeRecord } from './ages.js';
import { newSurroundings, type Surroundings } from './changes.js';

export type JudgedMode = RoundMode | 'paired';

/** One drive's state for the two lasting slowdowns, permanent and drive-wide. docs/detection.md has the method. */
export interface Lasting {
  /** By set-up, the one that was read last coming last. */
  series: Map<string, Series>;
  ages: Map<string, AgeRecord>;
  /** The latest comparison or round. */
  now: Tick;
  surroundings: Surroundings;
  changes?: Change[];
  deviceData?: DeviceData;
}

/** What the survey has found on a device. It shares one finding with the ranges that are followed. */
export interface DeviceData {
  slow_share: number;
  slow_bytes: number;
  /** Set while enough is slow for a finding. */
  summary?: string;
}

/** The readings of one drive that were taken the same way, and so can be compared. */
export interface Series {
  mode: JudgedMode;
  cadence: Cadence;
  files: Map<string, FileHistory>;
  drive: DriveHistory;
}

/** What a file is held against: the other files that are like it, or young data. */
export type Against = 'peers' | 'young';
export const AGAINST: readonly Against[] = ['peers', 'young'];

export interface FileHistory {
  /** Of the data that the baselines describe. A slow file keeps them through a new time, until it has recovered. */
  age: DataAge;
  isSettled: boolean;
  isReference: boolean;
  firstSeenMs: number;
  cadence: Cadence;
  /** It has been seen to read like young data. */
  hasMatchedYoung: boolean;
  signals: SignalHistory[];
  /** Minus the logarithm of its throughput, when it was first seen. */
  usual: Baseline;
  /** A running mean of its first signal, up to the last reading that gave no suspicion. */
  lately: number | undefined;
  samples: Sample[];
  /** To date a slow decay by. */
  trends: Record<Against, Trend>;
  alarm: Alarm | undefined;
}

export interface SignalHistory extends Record<Against, Cusum> {
  previous: number | undefined;
  noise: Noise;
  /** Where the file stands among its peers. */
  offset: Baseline;
  /** Where it stood beside fresh data, when it first met some. */
  cacheOffset: Baseline;
  /** The slowdown that an operator has accepted, which is taken off the signal. */
  accepted: number;
  /** The latest, over what it should be. */
  excesses: number[];
}

/** One reading of a slow file: its shift over other data, and its own first signal. */
export interface StepSize {
  shift: number;
  slowness: number;
}

/** A slowdown of one file that one series has proven. */
export interface Alarm {
  /** The test that proved it, which is also the one that must see it end. */
  signal: number;
  against: Against;
  /** When the evidence began. A slow decay has an earlier `onsetMs`, which is undefined if the file has no healthy baseline. */
  sinceMs: number;
  onsetMs: number | undefined;
  /** What the file's first readings showed, where those are still known: that it was slow, or when it turned slow. */
  start?: { wasSlow: true } | { wasSlow: false; turnedSlowMs: number };
  /** The latest values of that test while the file was slow. */
  excesses: number[];
  recovery: Cusum;
  isRecovering: boolean;
  /** It has looked healthy while the drive was cooler. */
  dependsOnHeat: boolean;
  /** Present for as long as it has all the marks of leaving the SLC cache. Holds its first sizes. */
  cacheStep: StepSize[] | undefined;
}

/** What a finding's figures are taken from. Each `over` is a shift, and is undefined where there was no such data. */
export interface Sample {
  timeMs: number;
  slowness: number;
  mbPerS: number;
  /** Less its usual offset. */
  overPeers: number | undefined;
  overYoung: number | undefined;
  /** Over the best reference that there was, with no regard to its past. */
  overAny: number | undefined;
  isBesideFresh: boolean;
  /** Only of a file that is under suspicion. */
  isLikeCacheStep?: boolean;
  temperatureC: number | undefined;
  regionsUs: number[] | undefined;
}

export interface DriveHistory {
  level: Baseline;
  /** That of the fastest young data, which stays in the SLC cache when the rest leaves it. */
  youngLevel: Baseline;
  /** All the data that `level` was learned on may have been in the SLC cache. */
  isLevelOfFreshData: boolean;
  /** `level` was learned with another reader, source or readahead, and is yet to be adjusted. */
  isLevelBorrowed?: boolean;
  load: Baseline;
  noise: Noise;
  /** Gathers the evidence for a slowdown, and while there is an alarm, for its end. */
  cusum: Cusum;
  alarm: { onsetMs: number; isRecovering: boolean } | undefined;
  /** The latest levels, less the baseline. */
  shifts: { timeMs: number; shift: number }[];
}

/** One file's part in a comparison or round. */
export interface Observation {
  reading: Reading;
  file: FileHistory;
  /** Its signals: logarithms of how long it took. The first is for the whole file, and is always there. */
  values: [number, ...(number | undefined)[]];
  /** It has a finding, from this series or another, so it is no reference and teaches no baseline. */
  isBlamed: boolean;
  /** Its time has changed since it was found slow. */
  mayBeRewritten: boolean;
  /** It is still read in comparisons, whether or not this is one. */
  isCompared: boolean;
}

/** One file, as one series has seen it. */
export interface View {
  mode: JudgedMode;
  file: FileHistory;
}

/** No noise is taken to be less, since tails are heavier than a quiet spell suggests. */
export const LEAST_SIGMA = 0.02;
/** A finding's figures are medians of this many readings. */
export const KEPT_SAMPLES = 24;

export function newLasting(): Lasting {
  return { series: new Map(), ages: new Map(), now: { timeMs: 0, count: 0 }, surroundings: newSurroundings() };
}

export function newSeries(mode: JudgedMode, now: Tick): Series {
  const baselines = { level: newBaseline(), youngLevel: newBaseline(), load: newBaseline(), noise: newNoise() };
  const drive = { ...baselines, isLevelOfFreshData: false, cusum: newCusum(), alarm: undefined, shifts: [] };
  return { mode, cadence: newCadence(now), files: new Map(), drive };
}

export function newSignalHistory(): SignalHistory {
  return {
    previous: undefined,
    noise: newNoise(),
    offset: newBaseline(),
    cacheOffset: newBaseline(),
    accepted: 0,
    excesses: [],
    peers: newCusum(),
    young: newCusum(),
  };
}

export function endAlarm(file: FileHistory): void {
  file.alarm = undefined;
  for (const signal of file.signals) Object.assign(signal, { peers: newCusum(), young: newCusum() });
}

/** Fit to be a reference. */
export function isSound({ file, isBlamed }: Observation): boolean {
  const isUnfit = ({ peers, young, accepted }: SignalHistory): boolean =>
    isInDoubt(peers) || isInDoubt(young) || accepted > 0;
  return !isBlamed && !file.alarm && !file.signals.some(isUnfit);
}
