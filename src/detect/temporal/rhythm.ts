import { sum } from '../../stats/summary.js';
import type { FoundEpisode } from './episodes.js';
import { THRESHOLDS } from './stalls.js';

/** How far apart two episodes began, by the clock or in bytes written. NaN if that is unknown. */
export type Axis = (earlier: FoundEpisode, later: FoundEpisode) => number;

/** Two episodes that are a whole number of periods apart. */
export interface Link {
  earlier: FoundEpisode;
  later: FoundEpisode;
  periods: number;
}

export interface Rhythm {
  /** The latest first. */
  links: Link[];
  /** The log likelihood ratio of this rhythm against none. */
  evidence: number;
}

/** Each distance between two of the latest this many episodes is tried as the period, at each tolerance. */
const CANDIDATE_EPISODES = 8;
const TOLERANCES = [0.01, 0.02, 0.04, 0.08, 0.15];
/**
 * Only `share` of episodes are assumed to be detected, as some are faint or hidden by load. A link may therefore skip
 * episodes, and span up to `maxPeriods`.
 */
const SEEN = { share: 0.8, maxPeriods: 4 };
const MIN_LINKS = 3;
/**
 * The significance level, before Bonferroni's correction for the thresholds, periods and tolerances tried. Random
 * episodes reach a likelihood ratio of 1 / p with a probability of at most p.
 */
const SIGNIFICANCE = 0.004;

/** A likelihood ratio test of periodic episodes among strays, against a Poisson process in which all are strays. */
export function findRhythm(episodes: readonly FoundEpisode[], axis: Axis): Rhythm | undefined {
  const latest = episodes.slice(-CANDIDATE_EPISODES);
  const periods = latest
    .flatMap((later, index) => latest.slice(0, index).map((earlier) => axis(earlier, later)))
    .filter((period) => period > 0);
  const needed = Math.log((THRESHOLDS.length * periods.length * TOLERANCES.length) / SIGNIFICANCE);
  return periods
    .flatMap((period) => TOLERANCES.map((tolerance) => followBack(episodes, axis, period, tolerance)))
    .filter(({ links, evidence }) => links.length >= MIN_LINKS && evidence > needed)
    .sort((a, b) => b.evidence - a.evidence)[0];
}

/** Fits a period to the links on one axis. `noise` is their root mean square error, as a share of the period. */
export function fitPeriod(all: readonly Link[], axis: Axis): { period: number; noise: number } | undefined {
  const links = all
    .map(({ earlier, later, periods }) => ({ periods, distance: axis(earlier, later) }))
    .filter(({ distance }) => !Number.isNaN(distance));
  const period = sum(links.map(({ distance }) => distance)) / sum(links.map(({ periods }) => periods));
  if (links.length < MIN_LINKS || !(period > 0)) return undefined;
  const squares = links.map(({ distance, periods }) => (distance / period - periods) ** 2);
  return { period, noise: Math.sqrt(sum(squares) / links.length) };
}

/** Links the episodes from the latest backwards, as far as that gives the most evidence. */
function followBack(episodes: readonly FoundEpisode[], axis: Axis, period: number, tolerance: number): Rhythm {
  const links: Link[] = [];
  let best = { links: 0, evidence: 0 };
  let [periods, strays, breaks] = [0, 0, 0];
  for (let at = episodes.length - 1; at > 0; ) {
    const link = linkBack(episodes, at, axis, period, tolerance);
    if (!link) {
      breaks++;
      at--;
      continue;
    }
    const earlierAt = episodes.lastIndexOf(link.earlier);
    links.push(link);
    periods += link.periods;
    strays += at - earlierAt - 1;
    at = earlierAt;
    const unseen = periods - links.length + breaks * SEEN.maxPeriods;
    // One link is not counted: the candidate period was taken from a pair of episodes, which fits it by construction.
    const periodic = (links.length - 1) * Math.log(SEEN.share / (2 * tolerance)) + unseen * Math.log(1 - SEEN.share);
    const evidence =
      periodic + poissonLogLikelihood(strays, periods) - poissonLogLikelihood(strays + links.length, periods);
    if (evidence > best.evidence) best = { links: links.length, evidence };
  }
  return { links: links.slice(0, best.links), evidence: best.evidence };
}

function linkBack(
  episodes: readonly FoundEpisode[],
  at: number,
  axis: Axis,
  period: number,
  tolerance: number,
): Link | undefined {
  const later = episodes[at] as FoundEpisode;
  for (let index = at - 1; index >= 0; index--) {
    const earlier = episodes[index] as FoundEpisode;
    const distance = axis(earlier, later) / period;
    const periods = Math.max(1, Math.round(distance));
    if (periods > SEEN.maxPeriods) break;
    if (Math.abs(distance - periods) <= tolerance) return { earlier, later, periods };
  }
  return undefined;
}

/** The Poisson log likelihood of `events` in `span` at the maximum likelihood rate, up to a constant. */
function poissonLogLikelihood(events: number, span: number): number {
  return events && events * (Math.log(events / span) - 1);
}
