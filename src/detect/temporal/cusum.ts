/** A run of pulses, from a stall to the stall at which its evidence peaks. It may turn out to be an episode. */
export interface Run<Mark> {
  first: Mark;
  last: Mark;
  /** The pulse after `last`. */
  next?: Mark;
  /** The log likelihood ratio of an episode against none. */
  evidence: number;
  peakEvidence: number;
  pulses: number;
  stalls: number;
}

/** Page's CUSUM for a Bernoulli variable: whether a pulse stalls. `Mark` is what the caller notes of each pulse. */
export interface StallCusum<Mark> {
  /** How often a pulse stalls outside episodes, and the number of pulses that this rate is estimated from. */
  stallRate: number;
  ratePulses: number;
  run?: Run<Mark>;
}

/** The chance that a pulse stalls during an episode: about three in four, in Borge's thesis and on the lab drive. */
export const HIT_RATE = 0.75;
/**
 * The background stall rate is never taken to be below `min`, because random stalls come in clusters. Its memory is
 * short, because a host's load changes.
 */
const STALL_RATE = { min: 0.015, prior: 0.1, priorPulses: 5, memoryPulses: 200 };
/** Log likelihood ratios: three stalls in a row on a quiet drive open an episode, and four clean pulses close it. */
const EVIDENCE = { opens: 9, closes: 5 };
/** A longer run of stalls is not an episode but a lasting change, which the detectors in `lasting/` handle. */
const MAX_EPISODE_PULSES = 720;

export function newStallCusum<Mark>(): StallCusum<Mark> {
  return { stallRate: STALL_RATE.prior, ratePulses: STALL_RATE.priorPulses };
}

export function isEpisode({ peakEvidence }: Run<unknown>): boolean {
  return peakEvidence >= EVIDENCE.opens;
}

/** Returns the episode that this pulse ends, if it ends one. */
export function addTrial<Mark>(cusum: StallCusum<Mark>, hasStalled: boolean, mark: Mark): Run<Mark> | undefined {
  if (hasStalled) cusum.run ??= { first: mark, last: mark, evidence: 0, peakEvidence: 0, pulses: 0, stalls: 0 };
  const { run } = cusum;
  if (!run) return learnRate(cusum, 0, 1);
  const outside = Math.max(cusum.stallRate, STALL_RATE.min);
  const inside = outside + (1 - outside) * HIT_RATE;
  run.evidence += Math.log(hasStalled ? inside / outside : 1 - HIT_RATE);
  run.pulses++;
  run.stalls += Number(hasStalled);
  if (run.evidence > run.peakEvidence) Object.assign(run, { peakEvidence: run.evidence, last: mark, next: undefined });
  else run.next ??= mark;
  if (run.pulses > MAX_EPISODE_PULSES) run.peakEvidence = 0;
  const isOver = isEpisode(run) ? run.evidence < run.peakEvidence - EVIDENCE.closes : run.evidence <= 0;
  return isOver || run.pulses > MAX_EPISODE_PULSES ? endRun(cusum) : undefined;
}

export function endRun<Mark>(cusum: StallCusum<Mark>): Run<Mark> | undefined {
  const { run } = cusum;
  cusum.run = undefined;
  return !run || isEpisode(run) ? run : learnRate(cusum, run.stalls, run.pulses);
}

function learnRate(cusum: StallCusum<unknown>, stalls: number, pulses: number): undefined {
  cusum.ratePulses = Math.min(cusum.ratePulses + pulses, STALL_RATE.memoryPulses);
  cusum.stallRate += (stalls - pulses * cusum.stallRate) / Math.max(cusum.ratePulses, pulses);
}
