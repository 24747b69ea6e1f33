import { newCusum, runOf } from '../../stats/cusum.js';
import { learnNoise, sigmaOf } from '../../stats/noise.js';
import { median } from '../../stats/summary.js';
import { type Common, compareFiles, HARMLESS_MARGIN, loadMargin } from './compare-files.js';
import { doubtOf, followHeat, patienceOf } from './doubt.js';
import { type Lane, type LaneFile, type Sample, SIGNALS, type Signal } from './lane.js';
import {
  baselineMargin,
  beginSlowdown,
  followSlowdown,
  hasBaseline,
  isCalm,
  isProven,
  isSteady,
  learnBaseline,
  RECENT_READINGS,
  rebase,
  recentDrop,
  test,
} from './track.js';
import { decideSharedDrop, type Precedent, recentGain } from './witnesses.js';

/** Latency may prove that a file has changed, but a finding needs throughput to have suffered. */
const MIN_THROUGHPUT_DROP = 0.03;
/** The whole drive drifts by this much, on top of its scatter, with nothing wrong. */
const LEVEL_DRIFT = 0.015;
/** Twice what a day's median level wanders by on a quiet drive. */
const SAG = 0.025;
/** A few rounds this far from the baseline are a change of speed, and not scatter. */
const JUMP_SIGMAS = 3;
/** A level that stays this far above its baseline, for this many rounds, is the new baseline. */
const FASTER = { rise: 0.03, quietRounds: RECENT_READINGS, noisyRounds: 4 * RECENT_READINGS };

/** Weighs a round's new samples, and marks the files or the lane as slow where that is proven. */
export function judgeRound(lane: Lane, samples: readonly Sample[], judged: number, precedent: Precedent): void {
  const nowMs = lane.round.lastMs;
  if (judged === 0) followHeat(lane, samples);
  for (const signal of SIGNALS) {
    const common = compareFiles(lane, signal, samples, judged);
    if (common && judged === 0) followLevel(lane, signal, common, nowMs);
  }
  for (const { file } of samples.slice(judged)) {
    if (hasBaseline(file.tracks.throughput) && !lane.isSagging) file.learnedAtMs = Math.min(file.learnedAtMs, nowMs);
    if (!file.slow) markIfProven(lane, file);
    else if (isSteady(file.slow)) file.slow.throughputDrop = recentDrop(file.tracks.throughput);
  }
  if (judged > 0) return;
  const { level, levelNoise } = lane.channels.throughput;
  const hasSlid = level.residuals.length === RECENT_READINGS && recentDrop(level) > SAG;
  lane.slidingRounds = hasSlid ? lane.slidingRounds + 1 : 0;
  lane.isSagging = hasSlid || recentDrop(level, 3) > JUMP_SIGMAS * sigmaOf(levelNoise);
  if (isProven(level) && !lane.driveWide) decideSharedDrop(lane, precedent);
  else lane.undecided = undefined;
}

function markIfProven(lane: Lane, file: LaneFile): void {
  const signal = SIGNALS.find((candidate) => isProven(file.tracks[candidate]));
  if (!signal) return;
  const run = runOf(file.tracks[signal].cusum);
  const { throughput } = file.tracks;
  const { noise } = lane.channels.throughput;
  const throughputDrop = recentDrop(throughput, run.length);
  const standardError = sigmaOf(noise) / Math.sqrt(run.length);
  if (throughputDrop < Math.max(MIN_THROUGHPUT_DROP, standardError)) return;
  if (!isSlowerThanItWas(lane, file, signal, run.length)) return;
  const slowdown = beginSlowdown(file.tracks[signal], run);
  beginSlowdown(file.tracks[signal === 'latency' ? 'throughput' : 'latency'], run);
  file.slow = { ...slowdown, signal, throughputDrop };
}

/** Peers that got faster are no fault of this file's. It is asked of the signal that gave the proof, which is the quieter. */
function isSlowerThanItWas(lane: Lane, file: LaneFile, signal: Signal, readings: number): boolean {
  const { level } = lane.channels[signal];
  const track = file.tracks[signal];
  const drop = recentDrop(track, readings);
  if (signal === 'latency') return drop + recentDrop(level, readings) >= 0.7 * drop;
  const speed = median(file.speeds.slice(-readings).map(({ value }) => value));
  return track.baseline + level.baseline - speed >= drop * (lane.fasterRounds > 1 ? 0.9 : 1 / 3);
}

function followLevel(lane: Lane, signal: Signal, { value, load }: Common, nowMs: number): void {
  const channel = lane.channels[signal];
  const { level, levelNoise } = channel;
  const sigma = sigmaOf(levelNoise);
  const residual = value - level.baseline;
  const busyMargin = level.count > 0 ? loadMargin(load - lane.usual.load) : 0;
  const isUsual = busyMargin < HARMLESS_MARGIN && lane.heatMargin < HARMLESS_MARGIN;
  const isTeaching = isUsual && !lane.driveWide && isCalm(lane.channels.throughput.level);
  const previous = level.residuals.at(-1) ?? 0;
  const hasJumped = Math.min(residual, previous) > JUMP_SIGMAS * sigma;
  if (isTeaching && level.count > 0) learnNoise(levelNoise, residual, previous, lane.isSagging || hasJumped);
  if (hasBaseline(level)) {
    const margin = LEVEL_DRIFT + Math.max(sigma, baselineMargin(level, sigma)) + busyMargin;
    const doubt = { ...doubtOf(channel, levelNoise), sigma, margin };
    test(level, residual, nowMs, doubt);
    if (signal === 'throughput' && lane.driveWide && !followSlowdown(lane.driveWide, level, doubt)) {
      lane.driveWide = undefined;
      level.cusum = newCusum();
    }
    if (signal === 'throughput') followRise(lane, load);
  }
  if (hasBaseline(level) && (!isTeaching || lane.isSagging)) return;
  const { count } = level;
  learnBaseline(level, value, sigma);
  if (signal === 'throughput' && level.count > count) lane.usual.load += (load - lane.usual.load) / level.count;
}

/** A drive that has become faster for good is held to its new speed. */
function followRise(lane: Lane, load: number): void {
  const channel = lane.channels.throughput;
  const isFaster = (channel.level.residuals.at(-1) ?? 0) > FASTER.rise;
  lane.fasterRounds = isFaster ? lane.fasterRounds + 1 : Math.max(0, lane.fasterRounds - 3);
  if (lane.fasterRounds < (patienceOf(channel) > 0 ? FASTER.noisyRounds : FASTER.quietRounds)) return;
  lane.gain = { rise: recentGain(lane) - recentDrop(channel.level), round: lane.round.number };
  // The files need not all have gained alike.
  const healthy = [...lane.files.values()].filter(({ slow }) => !slow);
  for (const signal of SIGNALS) {
    for (const track of [lane.channels[signal].level, ...healthy.map(({ tracks }) => tracks[signal])]) rebase(track);
  }
  lane.usual.load = Math.min(lane.usual.load, load);
  lane.fasterRounds = 0;
}
