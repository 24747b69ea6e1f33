import type { TemporalFinding } from '../../model/finding.js';
import { median } from '../../stats/summary.js';
import type { FoundEpisode } from './episodes.js';
import { type Axis, findRhythm, fitPeriod } from './rhythm.js';

/** The regularity that distinguishes a drive's recurring episodes from random bursts on a noisy host. */
export interface Pattern {
  trigger: TemporalFinding['trigger'];
  periodMs?: number;
  periodBytes?: number;
  /** The episodes that fit the pattern. */
  episodes: FoundEpisode[];
  /** The log likelihood ratio of the rhythm, or 0 if there is no rhythm. */
  evidence: number;
}

/**
 * Time or bytes written is named as the trigger only if the other fits this many times worse. With a steady write rate,
 * both fit.
 */
const CLEARLY_BETTER = 1.5;
/**
 * A drive's internal maintenance takes about as long each time, while a host's bursts of load vary in length. So
 * episodes with no rhythm still form a pattern if four in five are within `lengthRatio` of the median length and have
 * twice the evidence that opens an episode.
 */
const ALIKE = { episodes: 10, share: 0.8, lengthRatio: 1.4, evidence: 18 };

const TIME_MS: Axis = (earlier, later) => later.startMs - earlier.startMs;
const WRITTEN_BYTES: Axis = ({ first: earlier }, { first: later }) =>
  earlier.counterEpoch === later.counterEpoch
    ? (later.writtenBytes ?? Number.NaN) - (earlier.writtenBytes ?? Number.NaN)
    : Number.NaN;

export function findPattern(all: readonly FoundEpisode[]): Pattern | undefined {
  const [rhythm] = [TIME_MS, WRITTEN_BYTES]
    .flatMap((axis) => findRhythm(all, axis) ?? [])
    .sort((a, b) => b.evidence - a.evidence);
  if (!rhythm) return areAlike(all) ? { trigger: 'unknown', episodes: [...all], evidence: 0 } : undefined;
  const { links, evidence } = rhythm;
  const episodes = all.filter((episode) =>
    links.some(({ earlier, later }) => episode === earlier || episode === later),
  );
  const [byTime, byWrites] = [fitPeriod(links, TIME_MS), fitPeriod(links, WRITTEN_BYTES)];
  if (byTime && (!byWrites || byWrites.noise > CLEARLY_BETTER * byTime.noise)) {
    return { trigger: 'time', periodMs: byTime.period, episodes, evidence };
  }
  if (byWrites && (!byTime || byTime.noise > CLEARLY_BETTER * byWrites.noise)) {
    return { trigger: 'writes', periodBytes: byWrites.period, episodes, evidence };
  }
  return { trigger: 'unknown', periodMs: byTime?.period, periodBytes: byWrites?.period, episodes, evidence };
}

function areAlike(episodes: readonly FoundEpisode[]): boolean {
  const usualMs = median(episodes.map(({ durationMs }) => durationMs));
  const alike = episodes.filter(
    ({ durationMs, evidence }) =>
      evidence >= ALIKE.evidence && Math.abs(Math.log(durationMs / usualMs)) <= Math.log(ALIKE.lengthRatio),
  );
  return alike.length >= Math.max(ALIKE.episodes, ALIKE.share * episodes.length);
}
