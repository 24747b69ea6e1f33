import { type Reading, setupOf } from '../../model/reading.js';
import { median, pushRecent } from '../../stats/summary.js';
import { addTrial, endRun, HIT_RATE, isEpisode, newStallCusum, type Run, type StallCusum } from './cusum.js';
import { exceeds, learnPulse, newPulseNorms, type PulseNorms, severityOf, THRESHOLDS } from './stalls.js';

/** Where the clocks and the running totals stood at a pulse. */
export interface Mark {
  timeMs: number;
  /** The time since the previous pulse. */
  gapMs: number;
  pulseNumber: number;
  loss: number;
  totalLoss: number;
  /** The drive's total of writes, and how often that counter had restarted. */
  writtenBytes: number | undefined;
  counterEpoch: number;
  followsRound: boolean;
}

export interface FoundEpisode {
  /** An index into `THRESHOLDS`. */
  threshold: number;
  first: Mark;
  startMs: number;
  durationMs: number;
  loss: number;
  evidence: number;
}

export interface EpisodeFinder {
  setup: string;
  norms: PulseNorms;
  /** One for each of `THRESHOLDS`. */
  cusums: StallCusum<Mark>[];
  judgedPulses: number;
  totalLoss: number;
  gapsMs: number[];
  usualGapMs: number;
  lastPulseMs: number;
  lastRoundMs: number;
  /** The share of pulses that have a round's reading just before them. */
  roundShare: number;
  writtenBytes: number | undefined;
  counterEpoch: number;
}

/**
 * An episode that begins within `nearPulses` of one of the monitor's own rounds is assumed to be caused by it, and is
 * ignored. That rule is off if `maxShare` or more of pulses follow a round, since it may then be coincidence.
 */
const ROUNDS = { nearPulses: 2, maxShare: 0.1, memoryPulses: 1000 };
/** Enough gaps that the more frequent pulses during one episode do not determine the median. */
const KEPT_GAPS = 31;
/** A silence of this many usual gaps is an outage, which ends any episode. */
const OUTAGE_GAPS = 20;
/**
 * On average an episode extends this many pulse gaps beyond its first and last stall: half a gap, plus the pulses that
 * fell in the episode without stalling.
 */
const OVERHANG_GAPS = 1 / HIT_RATE - 0.5;

export function newEpisodeFinder(): EpisodeFinder {
  return {
    setup: '',
    norms: newPulseNorms(),
    cusums: THRESHOLDS.map(() => newStallCusum()),
    judgedPulses: 0,
    totalLoss: 0,
    gapsMs: [],
    usualGapMs: 0,
    lastPulseMs: Number.NEGATIVE_INFINITY,
    lastRoundMs: Number.NEGATIVE_INFINITY,
    roundShare: 0,
    writtenBytes: undefined,
    counterEpoch: 0,
  };
}

/** The start of the episode that is under way at a threshold, if one is. */
export function openEpisodeMs(finder: EpisodeFinder, threshold: number, nowMs: number): number | undefined {
  const run = finder.cusums[threshold]?.run;
  const isOpen = run && isEpisode(run) && !isSetOffByRound(finder, run) && !isOutage(finder, nowMs);
  return isOpen ? startMsOf(run) : undefined;
}

/** Returns the episodes that this pulse ends. The norms do not learn during an episode at the `leading` threshold. */
export function addPulse(finder: EpisodeFinder, pulse: Reading, leading = 0): FoundEpisode[] {
  const found: FoundEpisode[] = [];
  const collect = (run: Run<Mark> | undefined, threshold: number): void => {
    if (run && !isSetOffByRound(finder, run)) found.push(episodeOf(run, threshold));
  };
  const setup = `${setupOf(pulse)} ${pulse.file} ${pulse.written_at} ${pulse.bytes}`;
  if (setup !== finder.setup || isOutage(finder, pulse.time)) finder.cusums.map(endRun).forEach(collect);
  if (setup !== finder.setup) Object.assign(finder, { setup, norms: newPulseNorms() });
  const gapMs = followClockAndCounter(finder, pulse);
  const severity = severityOf(finder.norms, pulse);
  if (openEpisodeMs(finder, leading, pulse.time) === undefined) learnPulse(finder.norms, pulse);
  if (!severity) return found;

  finder.totalLoss += severity.loss;
  const mark: Mark = {
    timeMs: pulse.time,
    gapMs,
    pulseNumber: ++finder.judgedPulses,
    loss: severity.loss,
    totalLoss: finder.totalLoss,
    writtenBytes: finder.writtenBytes,
    counterEpoch: finder.counterEpoch,
    followsRound: pulse.time - finder.lastRoundMs <= ROUNDS.nearPulses * finder.usualGapMs,
  };
  finder.roundShare +=
    (Number(mark.followsRound) - finder.roundShare) / Math.min(mark.pulseNumber, ROUNDS.memoryPulses);
  THRESHOLDS.forEach((threshold, index) => {
    collect(addTrial(finder.cusums[index] as StallCusum<Mark>, exceeds(severity, threshold), mark), index);
  });
  return found;
}

function isOutage({ lastPulseMs, usualGapMs }: EpisodeFinder, nowMs: number): boolean {
  return nowMs - lastPulseMs > OUTAGE_GAPS * usualGapMs;
}

function isSetOffByRound({ roundShare }: EpisodeFinder, { first }: Run<Mark>): boolean {
  return first.followsRound && roundShare < ROUNDS.maxShare;
}

/** Returns the time since the last pulse, or the usual time after an outage. */
function followClockAndCounter(finder: EpisodeFinder, { time, drive_written_bytes: written }: Reading): number {
  const gapMs = time - finder.lastPulseMs;
  const countedGapMs = isOutage(finder, time) ? finder.usualGapMs : gapMs;
  if (Number.isFinite(gapMs)) {
    pushRecent(finder.gapsMs, gapMs, KEPT_GAPS);
    finder.usualGapMs = median(finder.gapsMs);
  }
  finder.lastPulseMs = time;
  if (written !== undefined && written < (finder.writtenBytes ?? 0)) finder.counterEpoch++;
  finder.writtenBytes = written ?? finder.writtenBytes;
  return countedGapMs;
}

function startMsOf({ first }: Run<Mark>): number {
  return Math.round(first.timeMs - OVERHANG_GAPS * first.gapMs);
}

function episodeOf(run: Run<Mark>, threshold: number): FoundEpisode {
  const { first, last, next = last, peakEvidence: evidence } = run;
  const startMs = startMsOf(run);
  const durationMs = Math.round(last.timeMs + OVERHANG_GAPS * next.gapMs - startMs);
  const loss = (last.totalLoss - first.totalLoss + first.loss) / (last.pulseNumber - first.pulseNumber + 1);
  return { threshold, first, startMs, durationMs, loss, evidence };
}
