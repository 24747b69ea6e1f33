import { type Reading, setupOf } from '../../model/reading.js';
import { clamp, median, pushRecent } from '../../stats/summary.js';
import { hasStalled, learnPulse, newPulseNorms, type PulseNorms } from './stalls.js';

/** A run of pulses that may be an episode. */
export interface Run {
  startMs: number;
  lastStallMs: number;
  /** The drive's total of writes at the start, and how often that counter had restarted. */
  writtenBytes: number | undefined;
  counterEpoch: number;
  evidence: number;
  peakEvidence: number;
  pulses: number;
  stalls: number;
  throughputSum: number;
  /** The figures up to the last stall, which is where the episode ends. */
  loss: number;
  /** Set once it is proven. An episode that the monitor's own round set off is not the drive's. */
  cause?: 'drive' | 'round';
}

export interface EpisodeFinder {
  setup: string;
  norms: PulseNorms;
  /** How often a pulse stalls outside episodes. */
  stallRate: number;
  judgedPulses: number;
  gapsMs: number[];
  lastPulseMs: number;
  lastRoundMs: number;
  /** The share of pulses that have a round's reading just before them. */
  roundShare: number;
  writtenBytes: number | undefined;
  counterEpoch: number;
  run?: Run;
}

/** In the thesis's episodes, and on the lab drive, three pulses in four or more hold a stalled request. */
const STALL_RATE = { inEpisode: 0.75, prior: 0.03, min: 0.015, max: 0.4, priorPulses: 30, memoryPulses: 1000 };
/** Three stalls in a row on a quiet drive open an episode, and four clean pulses close it. */
const EVIDENCE = { opens: 9, closes: 5 };
/** Stalls that go on for longer are the new normal, and a matter for the lasting detectors. */
const MAX_EPISODE_PULSES = 720;
/** Where rounds take more of the time than this, an episode that begins in one may well be chance. */
const MAX_ROUND_SHARE = 0.1;
const NEAR_PULSES = 2;

export function newEpisodeFinder(): EpisodeFinder {
  return {
    setup: '',
    norms: newPulseNorms(),
    stallRate: STALL_RATE.prior,
    judgedPulses: 0,
    gapsMs: [],
    lastPulseMs: Number.NEGATIVE_INFINITY,
    lastRoundMs: Number.NEGATIVE_INFINITY,
    roundShare: 0,
    writtenBytes: undefined,
    counterEpoch: 0,
  };
}

export function pulseGapMs(finder: EpisodeFinder): number {
  return finder.gapsMs.length > 0 ? median(finder.gapsMs) : 0;
}

/** A Bernoulli CUSUM over stalled pulses. Returns an episode of the drive's own when this pulse ends one. */
export function addPulse(finder: EpisodeFinder, pulse: Reading): Run | undefined {
  const gapMs = pulse.time - finder.lastPulseMs;
  const setup = `${setupOf(pulse)} ${pulse.file} ${pulse.written_at}`;
  const isAfterOutage = finder.run !== undefined && gapMs > 20 * pulseGapMs(finder);
  const interrupted = isAfterOutage || setup !== finder.setup ? endRun(finder) : undefined;
  if (setup !== finder.setup) Object.assign(finder, { setup, norms: newPulseNorms() });
  followClockAndCounter(finder, pulse, gapMs);

  const stalled = hasStalled(finder.norms, pulse);
  if (!finder.run?.cause) learnPulse(finder.norms, pulse);
  if (stalled === undefined) return interrupted;
  if (stalled) finder.run ??= newRun(finder, pulse);
  const { run } = finder;
  if (!run) {
    learnStallRate(finder, 0, 1);
    return interrupted;
  }
  extend(finder, run, pulse, stalled);
  if (run.pulses > MAX_EPISODE_PULSES) {
    Object.assign(finder, { run: undefined, norms: newPulseNorms() });
    return undefined;
  }
  const hasEnded = run.cause ? run.evidence < run.peakEvidence - EVIDENCE.closes : run.evidence <= 0;
  return hasEnded ? endRun(finder) : interrupted;
}

function followClockAndCounter(finder: EpisodeFinder, pulse: Reading, gapMs: number): void {
  if (Number.isFinite(gapMs)) pushRecent(finder.gapsMs, gapMs, 9);
  const isNearRound = pulse.time - finder.lastRoundMs <= NEAR_PULSES * gapMs;
  finder.roundShare += (Number(isNearRound) - finder.roundShare) / STALL_RATE.memoryPulses;
  finder.lastPulseMs = pulse.time;
  const written = pulse.drive_written_bytes;
  if (written === undefined) return;
  if (written < (finder.writtenBytes ?? 0)) finder.counterEpoch++;
  finder.writtenBytes = written;
}

function newRun({ writtenBytes, counterEpoch }: EpisodeFinder, { time }: Reading): Run {
  const tallies = { evidence: 0, peakEvidence: 0, pulses: 0, stalls: 0, throughputSum: 0, loss: 0 };
  return { startMs: time, lastStallMs: time, writtenBytes, counterEpoch, ...tallies };
}

function extend(finder: EpisodeFinder, run: Run, pulse: Reading, stalled: boolean): void {
  const { inEpisode, min, max } = STALL_RATE;
  const outside = clamp(finder.stallRate, min, max);
  run.evidence += Math.log(stalled ? inEpisode / outside : (1 - inEpisode) / (1 - outside));
  run.pulses++;
  run.stalls += Number(stalled);
  run.throughputSum += pulse.throughput_mb_per_s ?? 0;
  if (run.evidence > run.peakEvidence) {
    run.peakEvidence = run.evidence;
    run.lastStallMs = pulse.time;
    run.loss = 1 - run.throughputSum / run.pulses / Math.exp(finder.norms.limits?.usualLogThroughput ?? 0);
  }
  if (run.cause || run.evidence < EVIDENCE.opens) return;
  const beganInRound = finder.lastRoundMs >= run.startMs - NEAR_PULSES * pulseGapMs(finder);
  const share = finder.roundShare / -Math.expm1(-(finder.judgedPulses + run.pulses) / STALL_RATE.memoryPulses);
  run.cause = beganInRound && share < MAX_ROUND_SHARE ? 'round' : 'drive';
}

function endRun(finder: EpisodeFinder): Run | undefined {
  const { run } = finder;
  finder.run = undefined;
  if (run && !run.cause) learnStallRate(finder, run.stalls, run.pulses);
  return run?.cause === 'drive' ? run : undefined;
}

function learnStallRate(finder: EpisodeFinder, stalls: number, pulses: number): void {
  finder.judgedPulses += pulses;
  const memory = Math.min(finder.judgedPulses + STALL_RATE.priorPulses, STALL_RATE.memoryPulses);
  finder.stallRate += (stalls - pulses * finder.stallRate) / Math.max(memory, pulses);
}
