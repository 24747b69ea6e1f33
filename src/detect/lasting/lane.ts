import { loadOf, type Reading, type RoundMode } from '../../model/reading.js';
import { DAY_MS, MINUTE_MS } from '../../model/units.js';
import { type Noise, newNoise } from '../../stats/noise.js';
import { newTrack, type Slowdown, type Track } from './track.js';

/** Both are logarithms that fall when reads slow. Latency is the quieter, but misses a part of a file that is slow. */
export const SIGNALS = ['throughput', 'latency'] as const;
export type Signal = (typeof SIGNALS)[number];

/** What is known about one signal across the files of a lane. */
export interface Channel {
  /** The scatter of a file about its peers. */
  noise: Noise;
  /** What the healthy files have in common, and its scatter from round to round. */
  level: Track;
  levelNoise: Noise;
  /** Sums for the regression of speed on other programs' load, within rounds. */
  loadSquares: number;
  loadProducts: number;
}

export interface LaneFile {
  path: string;
  writtenAtMs: number | undefined;
  tracks: Record<Signal, Track>;
  /** Its own mean square residual, since a small file scatters more than its peers. */
  variance: Record<Signal, number>;
  /** When it first had a baseline that was measured against sound peers. */
  learnedAtMs: number;
  /** The mean baseline of the earlier data under this name; only a file that is rewritten has one. */
  lineage?: { baseline: number; count: number };
  /** Its latest log throughputs as read, with their times. */
  speeds: { timeMs: number; value: number }[];
  isSettling: boolean;
  lastRound: number;
  previousRound: number;
  slow?: Slowdown & { signal: Signal; throughputDrop: number };
}

export interface Sample {
  file: LaneFile;
  timeMs: number;
  /** NaN where the reading lacks the signal. */
  values: Record<Signal, number>;
  /** See `loadOf`. */
  load: number;
  temperatureC: number | undefined;
}

/** The files of one drive that are read in the same mode and in the same way, and so compare. */
export interface Lane {
  mode: RoundMode;
  files: Map<string, LaneFile>;
  channels: Record<Signal, Channel>;
  round: { number: number; startMs: number; lastMs: number; samples: Sample[]; judged: number; awaited: number };
  /** The longest recent time between rounds, which follow-up rounds hardly shorten; 0 until there have been two. */
  paceMs: number;
  usual: { load: number; temperatureC: number; temperatures: number };
  /** The drop that heat may explain. It fades over a few rounds, as the evidence gathered in the heat does. */
  heatMargin: number;
  /** The level has lately been a little low, which may be the start of a slide. No baseline is refined meanwhile. */
  isSagging: boolean;
  /** Rounds for which it has been low by a day's median, which a step takes half a day to bring down. */
  slidingRounds: number;
  driveWide?: Slowdown;
  /** Rounds for which the level has been above its baseline. */
  fasterRounds: number;
  /** How far the baseline has been raised of late, and in which round. Losing that again is no slowdown. */
  gain?: { rise: number; round: number };
  /** Rounds for which a proven drop of about this size has had no verdict. */
  undecided?: { rounds: number; drop: number };
}

/** New data may sit in the SLC cache for hours, and would set a baseline that it can never meet again. */
export const SETTLING_MS = DAY_MS;
/** Rounds closer than this are an experiment, whose owner would not wait a day. */
const EXPERIMENT_PACE_MS = 2 * MINUTE_MS;

function perSignal<T>(make: () => T): Record<Signal, T> {
  return { throughput: make(), latency: make() };
}

export function newLane(mode: RoundMode): Lane {
  return {
    mode,
    files: new Map(),
    channels: perSignal(() => {
      return { noise: newNoise(), level: newTrack(), levelNoise: newNoise(), loadSquares: 0, loadProducts: 0 };
    }),
    round: { number: 0, startMs: 0, lastMs: 0, samples: [], judged: 0, awaited: 0 },
    paceMs: 0,
    usual: { load: 0, temperatureC: 0, temperatures: 0 },
    heatMargin: 0,
    isSagging: false,
    slidingRounds: 0,
    fasterRounds: 0,
  };
}

export function newLaneFile(path: string, writtenAtMs: number | undefined): LaneFile {
  return {
    path,
    writtenAtMs,
    tracks: perSignal(newTrack),
    variance: perSignal(() => 0),
    learnedAtMs: Number.POSITIVE_INFINITY,
    speeds: [],
    isSettling: false,
    lastRound: -1,
    previousRound: -1,
  };
}

export function waitsForDataToSettle(paceMs: number): boolean {
  return paceMs === 0 || paceMs >= EXPERIMENT_PACE_MS;
}

export function sampleOf(file: LaneFile, reading: Reading): Sample {
  const { throughput_mb_per_s: throughput = 0, latency_p50_us: latencyUs } = reading;
  return {
    file,
    timeMs: reading.time,
    values: { throughput: Math.log(throughput), latency: latencyUs ? -Math.log(latencyUs) : Number.NaN },
    load: loadOf(reading),
    temperatureC: reading.temperature_c,
  };
}
