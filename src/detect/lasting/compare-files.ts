import { learnNoise, sigmaOf } from '../../stats/noise.js';
import { clamp, mean, median, robustMean, sum } from '../../stats/summary.js';
import { doubtOf } from './doubt.js';
import type { Channel, Lane, Sample, Signal } from './lane.js';
import { baselineMargin, followSlowdown, hasBaseline, hasFallen, isCalm, isLow, learnBaseline, test } from './track.js';

/** Peers count in full within this many sigmas of their median. */
const PEER_REACH_SIGMAS = 1.5;
/** Below this many peers, a file would move the median that it is judged by. */
const FEW_PEERS = 5;
/** Latency rises by up to twice the share that throughput falls. */
const MARGIN_SCALE: Record<Signal, number> = { throughput: 1, latency: 2 };
/** Load may cost half as much again as its bytes, and this much of it is lost in the scatter anyway. */
const LOAD = { cost: 1.5, harmless: 0.03, memoryRounds: 200, priorSquares: 0.02 };
const FILE_VARIANCE_MEMORY = 50;
/** Learning goes on while circumstances explain a drop no larger than this. */
export const HARMLESS_MARGIN = 0.02;

/** What the healthy files of a round have in common, against their baselines. */
export interface Common {
  value: number;
  load: number;
}

interface Deviation {
  sample: Sample;
  /** With the usual cost of load taken out. */
  value: number;
  fromBaseline: number;
}

export function loadMargin(extraLoad: number): number {
  return LOAD.cost * Math.max(0, extraLoad - LOAD.harmless);
}

/** Judges each new sample of a round against its healthy peers, in one signal. */
export function compareFiles(
  lane: Lane,
  signal: Signal,
  samples: readonly Sample[],
  judged: number,
): Common | undefined {
  const channel = lane.channels[signal];
  const loadSlope = clamp(channel.loadProducts / (channel.loadSquares + LOAD.priorSquares), -3, 0);
  const deviations = samples.map((sample): Deviation => {
    const value = sample.values[signal] - loadSlope * (sample.load - lane.usual.load);
    return { sample, value, fromBaseline: value - sample.file.tracks[signal].baseline };
  });
  const peers = choosePeers(deviations, signal);
  const sigma = sigmaOf(channel.noise);
  const reach = PEER_REACH_SIGMAS * sigma;
  const values = peers.map(({ fromBaseline }) => fromBaseline);
  const centre = median(values);
  const held = (value: number): number => clamp(value, centre - reach, centre + reach);
  const total = sum(values.map(held));
  const load = peers.length > 0 ? median(peers.map(({ sample }) => sample.load)) : lane.usual.load;
  const shared = doubtOf(channel, channel.noise);

  for (const deviation of deviations.slice(judged)) {
    const { sample, value } = deviation;
    if (Number.isNaN(value)) continue;
    const { file } = sample;
    const track = file.tracks[signal];
    const place = peers.indexOf(deviation);
    const others = peers.length - Number(place >= 0);
    let common = total / others;
    if (others === 0) common = channel.level.baseline - (lane.driveWide?.drop ?? 0);
    else if (place >= 0 && others < FEW_PEERS) common = robustMean(values.toSpliced(place, 1), reach);
    else if (place >= 0) common = (total - held(deviation.fromBaseline)) / others;

    const residual = deviation.fromBaseline - common;
    const spread = Math.sqrt(1 + 1 / Math.max(1, others));
    const circumstances =
      (lane.heatMargin + loadMargin(sample.load - load) * Math.max(0, 1 + loadSlope)) * MARGIN_SCALE[signal];
    const isTeaching = !file.slow && isCalm(track) && circumstances < HARMLESS_MARGIN;
    const ownSigma = Math.max(sigma, 0.8 * Math.sqrt(file.variance[signal])) * spread;
    // A healthy file's median latency can flip between two values, which it must go on learning as scatter.
    const mayHaveStepped = signal === 'throughput' && hasFallen(track, residual, ownSigma);
    const maySlide = lane.isSagging || isLow(track, ownSigma) || mayHaveStepped;
    if (isTeaching && track.count > 0 && others > 0) {
      learnNoise(channel.noise, residual / spread, (track.residuals.at(-1) ?? 0) / spread, maySlide);
      const square = Math.min(residual ** 2, (2.5 * ownSigma) ** 2) / spread ** 2;
      if (!maySlide)
        file.variance[signal] += (square - file.variance[signal]) / Math.min(track.count + 3, FILE_VARIANCE_MEMORY);
    }
    // A file with no peer is the drive's level, and is tested as that.
    if (hasBaseline(track) && (others > 0 || file.slow)) {
      const margin = baselineMargin(track, ownSigma) + circumstances;
      const doubt = {
        outlierRate: shared.outlierRate,
        weight: shared.weight,
        cap: shared.cap,
        sigma: ownSigma,
        margin,
      };
      test(track, residual, sample.timeMs, doubt);
      // Peers that are catching up with a slow file are no recovery.
      const canRecover = !lane.isSagging || lane.driveWide !== undefined;
      if (file.slow?.signal === signal && canRecover && !followSlowdown(file.slow, track, doubt)) file.slow = undefined;
    }
    // Heat slows old data more than young, so a baseline from a hot day would be wrong on every other.
    const isStarting = !hasBaseline(track) && lane.heatMargin < HARMLESS_MARGIN;
    if (isStarting || (isTeaching && !maySlide && lane.files.size > 1)) learnBaseline(track, value - common, ownSigma);
  }
  if (judged === 0) learnLoad(channel, signal, peers);
  return peers.length > 0 ? { value: total / peers.length, load } : undefined;
}

/** The healthy files with a baseline. While there are none, those that have the beginnings of one. */
function choosePeers(deviations: readonly Deviation[], signal: Signal): Deviation[] {
  const begun = deviations.filter(({ sample, value }) => sample.file.tracks[signal].count > 0 && !Number.isNaN(value));
  const settled = begun.filter(({ sample }) => hasBaseline(sample.file.tracks[signal]));
  return (settled.length > 0 ? settled : begun).filter(({ sample }) => !sample.file.slow);
}

/** Least squares within rounds, so that nothing which changes between them can pass for the cost of load. */
function learnLoad(channel: Channel, signal: Signal, peers: readonly Deviation[]): void {
  if (!peers.some(({ sample }) => sample.load > 0)) return;
  const meanLoad = mean(peers.map(({ sample }) => sample.load));
  channel.loadSquares *= 1 - 1 / LOAD.memoryRounds;
  channel.loadProducts *= 1 - 1 / LOAD.memoryRounds;
  for (const { sample } of peers) {
    const load = sample.load - meanLoad;
    channel.loadSquares += load ** 2;
    channel.loadProducts += load * (sample.values[signal] - sample.file.tracks[signal].baseline);
  }
}
