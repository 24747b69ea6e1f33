import type { Episode } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { formatDuration, formatPercent, formatTime, round, SECOND_MS } from '../../model/units.js';
import { mean, median, pushRecent, sum } from '../../stats/summary.js';
import type { Ledger } from '../ledger.js';
import { addPulse, type EpisodeFinder, type FoundEpisode, newEpisodeFinder, openEpisodeMs } from './episodes.js';
import { findPattern, type Pattern } from './pattern.js';
import { THRESHOLDS } from './stalls.js';

export interface Temporal {
  finder: EpisodeFinder;
  /** For each threshold, its latest episodes and the count of all. */
  series: { recent: FoundEpisode[]; total: number }[];
  /** The threshold whose episodes are published: that of the finding, or else the one with the most evidence. */
  leading: number;
  publishedUntilMs: number;
  /** The pattern of episodes that the current finding is based on. */
  basis?: Pattern;
  /** When the published forecast runs out. */
  reviewAtMs: number;
}

const KEPT_EPISODES = 40;
/**
 * After `toYield` expected episodes fail to come, another threshold's pattern may replace the finding's. After
 * `toResolve`, the finding is resolved.
 */
const MISSED = { toYield: 3, toResolve: 8 };
/** An episode may be this share of a period late before the forecast moves on to the next. */
const LATENESS = 0.1;

export function newTemporal(): Temporal {
  return {
    finder: newEpisodeFinder(),
    series: THRESHOLDS.map(() => ({ recent: [], total: 0 })),
    leading: 0,
    publishedUntilMs: Number.NEGATIVE_INFINITY,
    reviewAtMs: Number.POSITIVE_INFINITY,
  };
}

/** Notes a round's reading, and tells whether it fell in an episode. */
export function noteRoundReading({ finder, leading }: Temporal, timeMs: number): boolean {
  finder.lastRoundMs = timeMs;
  return openEpisodeMs(finder, leading, timeMs) !== undefined;
}

/** Returns the episode that this pulse ends, if it ends one. */
export function observePulse(state: Temporal, pulse: Reading, ledger: Ledger): Episode | undefined {
  const { finder, basis: earlierBasis } = state;
  const openBeforeMs = openEpisodeMs(finder, state.leading, pulse.time);
  const ended = addPulse(finder, pulse, state.leading);
  for (const episode of ended) addEpisode(state, episode);
  if (state.basis && missedEpisodes(state.basis, finder) >= MISSED.toResolve) {
    ledger.resolve(pulse, 'temporal');
    state.basis = undefined;
    for (const series of state.series) series.recent = [];
  } else if (state.basis) {
    const hasOpened = openBeforeMs === undefined && openEpisodeMs(finder, state.leading, pulse.time) !== undefined;
    if (state.basis !== earlierBasis || hasOpened || pulse.time > state.reviewAtMs)
      report(state, state.basis, pulse, ledger);
    ledger.noteRecovering(pulse, 'temporal', undefined, missedEpisodes(state.basis, finder) >= MISSED.toYield);
  }
  const episode = ended.find(({ threshold }) => threshold === state.leading);
  if (!episode || episode.startMs < state.publishedUntilMs) return undefined;
  const { startMs, durationMs, loss } = episode;
  state.publishedUntilMs = startMs + durationMs;
  return { host: pulse.host ?? null, drive: pulse.drive ?? null, startMs, durationMs, loss };
}

/**
 * Records an episode. The finding follows the threshold with the most significant pattern, since that threshold best
 * separates stalls from noise.
 */
function addEpisode(state: Temporal, episode: FoundEpisode): void {
  const { basis, leading, finder } = state;
  const { threshold } = episode;
  const series = state.series[threshold] as Temporal['series'][number];
  series.total++;
  pushRecent(series.recent, episode, KEPT_EPISODES);
  const evidenceAt = (index: number): number => sum(state.series[index]?.recent.map(({ evidence }) => evidence) ?? []);
  const hasMoreEvidence = evidenceAt(threshold) > evidenceAt(leading);
  if (!basis && hasMoreEvidence) state.leading = threshold;
  const pattern = findPattern(series.recent);
  if (!pattern) return;
  const isBetter = !basis || pattern.evidence > basis.evidence || missedEpisodes(basis, finder) >= MISSED.toYield;
  if (threshold === leading || isBetter) Object.assign(state, { leading: threshold, basis: pattern });
}

/**
 * How many expected episodes have failed to come. It counts pulses and not time, so that an outage resolves nothing. If
 * writes trigger the episodes, enough bytes must have been written too.
 */
function missedEpisodes({ episodes, trigger, periodMs, periodBytes }: Pattern, finder: EpisodeFinder): number {
  const [first, last] = [episodes[0], episodes.at(-1)].map((episode) => episode?.first);
  if (!first || !last) return Number.POSITIVE_INFINITY;
  const meanPulses = (last.pulseNumber - first.pulseNumber) / (episodes.length - 1);
  const usualPulses = periodMs ? periodMs / finder.usualGapMs : meanPulses;
  const byPulses = (finder.judgedPulses - last.pulseNumber) / usualPulses;
  if (trigger !== 'writes') return byPulses;
  const writtenSince =
    (finder.writtenBytes ?? 0) - (last.counterEpoch === finder.counterEpoch ? (last.writtenBytes ?? 0) : 0);
  return Math.min(byPulses, writtenSince / (periodBytes ?? 0));
}

/** Predicts the next episode from the latest one that fit the period, since the phase drifts and strays fit none. */
function forecastMs(starts: readonly number[], periodMs: number, nowMs: number): number {
  const keepsRhythm = (startMs: number, index: number): boolean =>
    starts.slice(Math.max(0, index - 2), index).some((earlierMs) => {
      const periods = (startMs - earlierMs) / periodMs;
      return periods > 0.5 && Math.abs(periods - Math.round(periods)) < LATENESS;
    });
  const anchorMs = starts.findLast(keepsRhythm) ?? starts.at(-1) ?? nowMs;
  return anchorMs + periodMs * Math.max(1, Math.ceil((nowMs - anchorMs) / periodMs - LATENESS));
}

function report(state: Temporal, pattern: Pattern, pulse: Reading, ledger: Ledger): void {
  const { episodes, periodMs, periodBytes } = pattern;
  const total = state.series[state.leading]?.total ?? 0;
  const starts = episodes
    .map(({ startMs }) => startMs)
    .concat(openEpisodeMs(state.finder, state.leading, pulse.time) ?? []);
  const nextMs = periodMs && forecastMs(starts, periodMs, pulse.time);
  state.reviewAtMs = nextMs && periodMs ? nextMs + LATENESS * periodMs : Number.POSITIVE_INFINITY;
  const durationMs = median(episodes.map((episode) => episode.durationMs));
  const loss = Math.max(0, mean(episodes.map((episode) => episode.loss)));
  let when = `at irregular times (${total} so far)`;
  if (periodMs) when = `every ${formatDuration(periodMs)}`;
  else if (periodBytes) when = `after every ${round(periodBytes / 1e6, 1)} MB written`;
  ledger.report(pulse, episodes[0]?.startMs ?? pulse.time, {
    kind: 'temporal',
    loss,
    summary: `Reads stall for ${formatDuration(durationMs)} ${when}, and are ${formatPercent(loss)} slower meanwhile.`,
    episodes: total,
    duration_s: round(durationMs / SECOND_MS, 1),
    trigger: pattern.trigger,
    period_s: periodMs ? round(periodMs / SECOND_MS, 1) : null,
    period_bytes: periodBytes ? Math.round(periodBytes) : null,
    next_at: nextMs ? formatTime(Math.round(nextMs)) : null,
  });
}
