import type { Lasting } from './detector.js';
import { type Lane, type LaneFile, SETTLING_MS, waitsForDataToSettle } from './lane.js';
import { MIN_BASELINE_READINGS } from './track.js';

/** One round shows the pace, some set the baselines, and at least one must then be judged. */
const ROUNDS_TO_LEARN = MIN_BASELINE_READINGS + 2;

export function isJudging({ channels }: Lane): boolean {
  return channels.throughput.level.count > MIN_BASELINE_READINGS;
}

/** How many more rounds, `paceMs` apart, until the drive's files are being judged; 0 once they are. */
export function roundsUntilJudged(state: Lasting | undefined, nowMs: number, paceMs: number): number {
  const [lane] = [...(state?.lanes.values() ?? [])].sort((a, b) => b.round.lastMs - a.round.lastMs);
  const settlingRounds = (writtenAtMs: number): number =>
    waitsForDataToSettle(paceMs) ? Math.max(0, Math.ceil((writtenAtMs + SETTLING_MS - nowMs) / paceMs)) : 0;
  if (!lane) return ROUNDS_TO_LEARN + settlingRounds(nowMs);
  if (isJudging(lane)) return 0;
  const roundsFor = ({ writtenAtMs = 0, tracks }: LaneFile): number =>
    settlingRounds(writtenAtMs) + Math.max(1, ROUNDS_TO_LEARN - tracks.throughput.count);
  return Math.min(ROUNDS_TO_LEARN + settlingRounds(nowMs), ...[...lane.files.values()].map(roundsFor));
}
