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
  /** Keyed by `setupOf`, and ordered from the least to the most recently read. */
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
  /** These two are set while enough data is slow to raise a finding. */
  summary?: string;
  latency_ratio?: number;
}

/** The readings of one drive that were taken the same way, and so can be compared. */
export interface Series {
  mode: JudgedMode;
  cadence: Cadence;
  files: Map<string, FileHistory>;
  drive: DriveHistory;
}

/** What a file is compared with: its peers, or young data. */
export type Against = 'peers' | 'young';
export const AGAINST: readonly Against[] = ['peers', 'young'];

export interface FileHistory {
  /** The age of the data that the baselines describe. A slow file keeps it, even if modified, until it recovers. */
  age: DataAge;
  isSettled: boolean;
  isReference: boolean;
  firstSeenMs: number;
  cadence: Cadence;
  /** Whether the file has ever read about as fast as young data. */
  hasMatchedYoung: boolean;
  signals: SignalHistory[];
  /** The file's healthy speed, as minus the logarithm of its throughput, learned from its first readings. */
  usual: Baseline;
  /** A running mean of its first signal, up to the last reading that gave no suspicion. */
  lately: number | undefined;
  samples: Sample[];
  /** Long-term histories, used to find when a gradual decay began. */
  trends: Record<Against, Trend>;
  alarm: Alarm | undefined;
}

export interface SignalHistory extends Record<Against, Cusum> {
  previous: number | undefined;
  noise: Noise;
  /** The file's usual shift from its peers. */
  offset: Baseline;
  /** The file's shift over fresh data, learned from its first such readings after it settled. */
  cacheOffset: Baseline;
  /** The slowdown that an operator has accepted, which is taken off the signal. */
  accepted: number;
  /** The signal's latest shifts over its healthy value. */
  excesses: number[];
}

/** One reading of a slow file: its shift over other data, and its own first signal. */
export interface StepSize {
  shift: number;
  slowness: number;
}

/** A slowdown of one file that one series has proven. */
export interface Alarm {
  /** The signal and reference of the test that raised the alarm. The same test must show the recovery. */
  signal: number;
  against: Against;
  /**
   * When the CUSUM began to rise. `onsetMs` is earlier for a gradual decay, and undefined if the file has no healthy
   * baseline.
   */
  sinceMs: number;
  onsetMs: number | undefined;
  /** What the file's first readings showed, where those are still known: that it was slow, or when it turned slow. */
  start?: { wasSlow: true } | { wasSlow: false; turnedSlowMs: number };
  /** The latest excesses that the alarm's test measured while the file was slow. */
  excesses: number[];
  recovery: Cusum;
  isRecovering: boolean;
  /** Whether the file has read well while the drive was cooler. */
  dependsOnHeat: boolean;
  /** The first sizes of the slowdown, kept while it looks like leaving the SLC cache; otherwise undefined. */
  cacheStep: StepSize[] | undefined;
}

/** One reading of a file, kept for a finding's figures. Each `over` is a shift, undefined if it had no reference. */
export interface Sample {
  timeMs: number;
  slowness: number;
  mbPerS: number;
  /** The shift over the file's peers, minus its usual offset. */
  overPeers: number | undefined;
  overYoung: number | undefined;
  /** The shift over the best reference available, preferring young data. */
  overAny: number | undefined;
  isBesideFresh: boolean;
  /** Set only while the file is under suspicion or has an alarm. */
  isLikeCacheStep?: boolean;
  temperatureC: number | undefined;
  regionsUs: number[] | undefined;
}

export interface DriveHistory {
  level: Baseline;
  /** The baseline of the fastest young data, which stays in the SLC cache when the rest leaves it. */
  youngLevel: Baseline;
  /** All the data that `level` was learned on may have been in the SLC cache. */
  isLevelOfFreshData: boolean;
  /** `level` was learned with another reader, source or readahead, and is yet to be adjusted. */
  isLevelBorrowed?: boolean;
  load: Baseline;
  noise: Noise;
  /** Accumulates evidence of a slowdown or, during an alarm, of a recovery. */
  cusum: Cusum;
  alarm: { onsetMs: number; isRecovering: boolean } | undefined;
  /** The latest levels, minus the baseline. */
  shifts: { timeMs: number; shift: number }[];
}

/** One file's part in a comparison or round. */
export interface Observation {
  reading: Reading;
  file: FileHistory;
  /** The signals: logarithms of read times. The first is for the whole file, and is always present. */
  values: [number, ...(number | undefined)[]];
  /** The file has a finding from any series, so it is not used as a reference and its baselines do not learn. */
  isBlamed: boolean;
  /** The file's modification time has changed since it was found slow. */
  mayBeRewritten: boolean;
  /** The file is still read in comparisons, even if this reading is from a round. */
  isCompared: boolean;
}

/** One file, as one series has seen it. */
export interface View {
  mode: JudgedMode;
  file: FileHistory;
}

/** The floor on σ, since the noise has heavier tails than a quiet period suggests. */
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

/** Whether a file can serve as a reference: it has no finding, alarm, raised CUSUM or accepted slowdown. */
export function isSound({ file, isBlamed }: Observation): boolean {
  const isUnfit = ({ peers, young, accepted }: SignalHistory): boolean =>
    isInDoubt(peers) || isInDoubt(young) || accepted > 0;
  return !isBlamed && !file.alarm && !file.signals.some(isUnfit);
}
