import type { TemporalFinding } from '../../model/finding.js';
import { median } from '../../stats/summary.js';
import type { FoundEpisode } from './episodes.js';
import { type Axis, findRhythm, fitPeriod } from './rhythm.js';

/** What makes a series of episodes more than a noisy host's bursts. */
export interface Pattern {
  trigger: TemporalFinding['trigger'];
  periodMs?: number;
  periodBytes?: number;
  /** Without the strays. */
  episodes: FoundEpisode[];
  /** For the rhythm, or 0 if there is none. */
  evidence: number;
}

/** One axis sets the rhythm only if the other fits this many times worse. Steady writes fit both. */
const CLEARLY_BETTER = 1.5;
/**
 * A drive's housekeeping takes about as long each time, while a host's bursts of load are of all lengths. So episodes with
 * no rhythm count if four in five are within `lengthRatio` of their median length, and have twice the least evidence.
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
