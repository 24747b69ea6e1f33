import { clamp } from './summary.js';

/** The number of `hits` in `count` independent trials. */
export interface Tally {
  hits: number;
  count: number;
}

export function rateOf({ hits, count }: Tally): number {
  return count > 0 ? hits / count : 0;
}

function logLikelihood({ hits, count }: Tally): number {
  const term = (part: number): number => (part > 0 ? part * Math.log(part / count) : 0);
  return term(hits) + term(count - hits);
}

/**
 * The G-test statistic for the hypothesis that two tallies have the same rate. By chance it exceeds 16 once in 16,000
 * times, and 24 once in a million.
 */
export function gStatistic(one: Tally, other: Tally): number {
  const both = { hits: one.hits + other.hits, count: one.count + other.count };
  return 2 * (logLikelihood(one) + logLikelihood(other) - logLikelihood(both));
}

const Z_95 = 1.96;

/** How far Wilson's 95% interval reaches below and above a rate. Unlike two standard errors, it holds near 0 and 1. */
function wilsonMargins(tally: Tally): [below: number, above: number] {
  const [rate, pull] = [rateOf(tally), Z_95 ** 2 / tally.count];
  const centre = (rate + pull / 2) / (1 + pull);
  const half = Math.sqrt(pull * (rate * (1 - rate) + pull / 4)) / (1 + pull);
  return [rate - centre + half, centre + half - rate];
}

/**
 * The share of trials in `tally` that hit for a real cause, after removing the background rate that `chance` measures.
 * The 95% interval is Newcombe's.
 */
export function excessShare(tally: Tally, chance: Tally): { share: number; low: number; high: number } {
  const [[below, above], [chanceBelow, chanceAbove]] = [wilsonMargins(tally), wilsonMargins(chance)];
  const excess = (margin: number): number =>
    clamp((rateOf(tally) - rateOf(chance) + margin) / (1 - rateOf(chance)) || 0, 0, 1);
  return {
    share: excess(0),
    low: excess(-Math.hypot(below, chanceAbove)),
    high: excess(Math.hypot(above, chanceBelow)),
  };
}
