import type { Reading } from '../../model/reading.js';
import { pushRecent } from '../../stats/summary.js';
import {
  type Lane,
  type LaneFile,
  newLaneFile,
  type Sample,
  SETTLING_MS,
  sampleOf,
  waitsForDataToSettle,
} from './lane.js';
import { hasBaseline, RECENT_READINGS } from './track.js';

/** A round's samples, of which the first `judged` have been judged before. */
type Judge = (samples: readonly Sample[], judged: number) => void;

const PACE_DECAY = 0.9;
/** A file that is rewritten keeps the baselines of this many of its first generations, before any decay. */
const LINEAGE_GENERATIONS = 8;

/**
 * A series does not number its rounds, so they are inferred: one ends when a file comes again. It is judged as soon
 * as the files that came in both of the last two rounds are in, and a latecomer is judged against the same round.
 */
export function addToRound(lane: Lane, path: string, reading: Reading, judge: Judge): void {
  const file = fileFor(lane, path, reading.written_at);
  const { round } = lane;
  const isAfterPause = round.awaited <= 0 && lane.paceMs > 0 && reading.time - round.lastMs > lane.paceMs / 2;
  if (round.number === 0 || file.lastRound === round.number || isAfterPause) {
    judgeNewSamples(lane, judge);
    startRound(lane, reading.time);
  }
  if (isRegular(file, round.number)) round.awaited--;
  file.previousRound = file.lastRound;
  file.lastRound = round.number;
  round.lastMs = reading.time;

  const sample = sampleOf(file, reading);
  pushRecent(file.speeds, { timeMs: sample.timeMs, value: sample.values.throughput }, RECENT_READINGS);
  const ageMs = reading.time - (file.writtenAtMs ?? Number.NEGATIVE_INFINITY);
  file.isSettling = ageMs >= 0 && ageMs < SETTLING_MS && waitsForDataToSettle(lane.paceMs);
  if (!file.isSettling) round.samples.push(sample);
  if (round.awaited <= 0) judgeNewSamples(lane, judge);
}

function isRegular(file: LaneFile, roundNumber: number): boolean {
  return file.lastRound === roundNumber - 1 && file.previousRound === roundNumber - 2;
}

function judgeNewSamples({ round }: Lane, judge: Judge): void {
  if (round.samples.length > round.judged) judge(round.samples, round.judged);
  round.judged = round.samples.length;
}

function startRound(lane: Lane, timeMs: number): void {
  const { round } = lane;
  if (round.number > 0) lane.paceMs = Math.max(timeMs - round.startMs, lane.paceMs * PACE_DECAY, 1);
  const number = round.number + 1;
  let awaited = 0;
  for (const file of lane.files.values()) awaited += Number(isRegular(file, number));
  // With no regular files yet, only a repeat can end the round.
  Object.assign(round, {
    number,
    startMs: timeMs,
    samples: [],
    judged: 0,
    awaited: awaited || Number.POSITIVE_INFINITY,
  });
}

/** New data under an old name starts afresh, but keeps its place in the rounds. */
function fileFor(lane: Lane, path: string, writtenAtMs: number | undefined): LaneFile {
  const known = lane.files.get(path);
  if (known) known.writtenAtMs ??= writtenAtMs;
  if (known && (writtenAtMs === undefined || writtenAtMs === known.writtenAtMs)) return known;
  const file = newLaneFile(path, writtenAtMs);
  lane.files.set(path, file);
  if (!known) return file;
  const { baseline, count } = known.lineage ?? { baseline: 0, count: 0 };
  const counts = hasBaseline(known.tracks.throughput) && count < LINEAGE_GENERATIONS;
  const lineage = counts
    ? { baseline: baseline + (known.tracks.throughput.baseline - baseline) / (count + 1), count: count + 1 }
    : known.lineage;
  return Object.assign(file, { lineage, lastRound: known.lastRound, previousRound: known.previousRound });
}
