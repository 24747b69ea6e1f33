import type { Change } from '../../model/finding.js';
import { type Reading, ROUND_MODES, type RoundMode, setupOf } from '../../model/reading.js';
import { formatPercent, round, SECOND_MS } from '../../model/units.js';
import { evidenceOf, PROOF } from '../../stats/cusum.js';
import { median, pushRecent } from '../../stats/summary.js';
import type { Ledger, Moment } from '../ledger.js';
import { MAX_READS, structuralRegions } from '../regions.js';
import { changesSince, newSurroundings, noteSurroundings, type Surroundings } from './changes.js';
import { judgeRound } from './judge.js';
import { type Lane, type LaneFile, newLane } from './lane.js';
import { addToRound } from './rounds.js';
import { hasBaseline, RECENT_READINGS } from './track.js';
import type { Precedent } from './witnesses.js';

/** One drive's state for the two lasting slowdowns, permanent and drive-wide, which only each other can tell apart. */
export interface Lasting {
  /** By set-up. */
  lanes: Map<string, Lane>;
  regions: Map<string, { timeMs: number; mode: RoundMode; latenciesUs: number[] }[]>;
  surroundings: Surroundings;
  changes?: Change[];
}

/** A drive with two file systems, each with a fallback source, in two modes. */
const MAX_LANES = 12;
/** About what one slow reading shows on a quiet drive. */
const WORTH_A_SECOND_LOOK = PROOF / 5;
/** The onset is known only to within a round or two. */
const ONSET_SLACK_ROUNDS = 3;

export function newLasting(): Lasting {
  return { lanes: new Map(), regions: new Map(), surroundings: newSurroundings() };
}

export function observeRound(state: Lasting, reading: Reading, mode: RoundMode, path: string, ledger: Ledger): void {
  noteSurroundings(state.surroundings, reading);
  if (reading.region_latencies_us) {
    const reads = state.regions.get(path) ?? [];
    pushRecent(reads, { timeMs: reading.time, mode, latenciesUs: reading.region_latencies_us }, 2 * MAX_READS);
    state.regions.set(path, reads);
  }
  const lane = laneFor(state, setupOf(reading), mode);
  addToRound(lane, path, reading, (samples, judged) => {
    const wereSlow = samples.map(({ file }) => file.slow !== undefined);
    const wasDriveWide = lane.driveWide !== undefined;
    judgeRound(lane, samples, judged, () => precedentFor(lane, state));
    const recovered = samples.filter(({ file }, index) => wereSlow[index] && !file.slow).map(({ file }) => file);
    for (const file of recovered) clearInAllLanes(state, file.path, mode);
    for (const file of lane.files.values()) {
      if (file.slow || recovered.includes(file)) reportFile(state, file.path, reading, ledger);
    }
    const hasClearedOther = clearAbandonedLanes(state, lane);
    if (lane.driveWide || wasDriveWide || hasClearedOther) reportDrive(state, reading, ledger);
  });
}

/** A lane that is no longer read cannot see its drive recover. Its files' speed in the lane that took over must do. */
function clearAbandonedLanes({ lanes }: Lasting, current: Lane): boolean {
  const recovered = [...lanes.values()].filter((lane) => {
    if (!lane.driveWide || lane === current || lane.mode !== current.mode) return false;
    const drops = [...lane.files.values()].flatMap((file) => {
      const speeds = current.files.get(file.path)?.speeds ?? [];
      const isTakenOver = speeds.length === RECENT_READINGS && (speeds[0]?.timeMs ?? 0) > lane.round.lastMs;
      return isTakenOver ? Math.log(usualThroughput(lane, file)) - median(speeds.map(({ value }) => value)) : [];
    });
    return median(drops) < lane.driveWide.drop / 2;
  });
  for (const lane of recovered) lane.driveWide = undefined;
  return recovered.length > 0;
}

function precedentFor(lane: Lane, { lanes }: Lasting): ReturnType<Precedent> {
  const others = [...lanes.values()].filter((other) => other !== lane);
  if (others.some(({ driveWide }) => driveWide)) return 'drive';
  const unexplained = [...lane.files.values()].filter(({ slow, lineage }) => !slow && !lineage);
  const blamed = unexplained.filter(({ path }) => others.some(({ files }) => files.get(path)?.slow));
  return blamed.length > unexplained.length / 2 ? 'files' : undefined;
}

/** New data is innocent in every lane, whichever one reads it first. */
export function noteRewrite(state: Lasting, path: string): void {
  for (const mode of ROUND_MODES) clearInAllLanes(state, path, mode);
  state.regions.delete(path);
}

export function forgetFile(state: Lasting, path: string): void {
  for (const lane of state.lanes.values()) lane.files.delete(path);
  state.regions.delete(path);
}

function clearInAllLanes(state: Lasting, path: string, mode: RoundMode): void {
  for (const lane of state.lanes.values()) {
    const file = lane.files.get(path);
    if (file && lane.mode === mode) file.slow = undefined;
  }
}

function laneFor({ lanes }: Lasting, setup: string, mode: RoundMode): Lane {
  const known = lanes.get(setup);
  if (known) return known;
  const [stalest] = [...lanes].sort(([, a], [, b]) => a.round.lastMs - b.round.lastMs);
  if (stalest && lanes.size >= MAX_LANES) lanes.delete(stalest[0]);
  const lane = newLane(mode);
  lanes.set(setup, lane);
  return lane;
}

function usualThroughput(lane: Lane, file: LaneFile): number {
  return Math.exp(file.tracks.throughput.baseline + lane.channels.throughput.level.baseline);
}

export function baselineFor({ lanes }: Lasting, reading: Reading): number | undefined {
  const lane = lanes.get(setupOf(reading));
  const file = lane?.files.get(reading.file ?? '');
  if (!lane || !file || file.writtenAtMs !== reading.written_at || !hasBaseline(file.tracks.throughput))
    return undefined;
  return round(usualThroughput(lane, file), 1);
}

function lossOf(drop: number): number {
  return 1 - Math.exp(-Math.max(0, drop));
}

function modesOf(lanes: readonly Lane[]): RoundMode[] {
  return ROUND_MODES.filter((mode) => lanes.some((lane) => lane.mode === mode));
}

function reportFile(state: Lasting, path: string, now: Moment, ledger: Ledger): void {
  const views = [...state.lanes.values()].flatMap((lane) => {
    const file = lane.files.get(path);
    return file && hasBaseline(file.tracks.throughput) ? { lane, file } : [];
  });
  const slow = views.flatMap(({ lane, file }) => (file.slow ? { lane, file, ...file.slow } : []));
  const [worst] = slow.toSorted((a, b) => b.throughputDrop - a.throughputDrop);
  if (!worst) {
    ledger.resolve(now, 'permanent', path);
    return;
  }
  const { lane, file } = worst;
  const onsetMs = Math.min(...slow.map((view) => view.onsetMs));
  const modes = modesOf(slow.map((view) => view.lane));
  const loss = lossOf(worst.throughputDrop);
  const before = usualThroughput(lane, file);
  const after = before * (1 - loss);
  const reads = (state.regions.get(path) ?? []).filter((read) => read.mode === lane.mode && read.timeMs >= onsetMs);
  ledger.report(now, onsetMs, {
    kind: 'permanent',
    file: path,
    loss,
    summary:
      `${path} has lost ${formatPercent(loss)} of its ${modes.join(' and ')} read throughput, ` +
      `from ${Math.round(before)} to ${Math.round(after)} MB/s.`,
    modes,
    before_mb_per_s: round(before, 1),
    after_mb_per_s: round(after, 1),
    age_at_onset_s: file.writtenAtMs === undefined ? null : Math.round((onsetMs - file.writtenAtMs) / SECOND_MS),
    hidden_by_direct_io: modesOf(views.map((view) => view.lane)).length < 2 ? null : !modes.includes('direct'),
    slow_regions: structuralRegions(reads.map(({ latenciesUs }) => latenciesUs)),
  });
}

function reportDrive(state: Lasting, now: Moment, ledger: Ledger): void {
  const slow = [...state.lanes.values()].flatMap((lane) => (lane.driveWide ? { lane, ...lane.driveWide } : []));
  const [worst] = slow.toSorted((a, b) => b.drop - a.drop);
  if (!worst) {
    state.changes = undefined;
    ledger.resolve(now, 'drive-wide');
    return;
  }
  const onsetMs = Math.min(...slow.map((view) => view.onsetMs));
  const { paceMs, usual } = worst.lane;
  state.changes ??= changesSince(state.surroundings, onsetMs - ONSET_SLACK_ROUNDS * paceMs, usual.temperatureC);
  const loss = lossOf(worst.drop);
  const named = state.changes.map(({ what, from, to }) => `the ${what} went from ${from} to ${to}`).join(' and ');
  ledger.report(now, onsetMs, {
    kind: 'drive-wide',
    loss,
    summary: `All files on the drive, young and old, read ${formatPercent(loss)} slower${named && `, since ${named}`}.`,
    modes: modesOf(slow.map(({ lane }) => lane)),
    changes: state.changes,
  });
}

/** The files that some more readings would soon convict or clear. */
export function suspectsOf({ lanes }: Lasting, sinceMs: number): { file: string; mode: RoundMode }[] {
  const isSuspect = ({ slow, tracks }: LaneFile): boolean =>
    !slow && Object.values(tracks).some(({ cusum }) => evidenceOf(cusum) > WORTH_A_SECOND_LOOK);
  return [...lanes.values()]
    .filter((lane) => lane.round.lastMs >= sinceMs)
    .flatMap(({ files, mode }) => [...files.values()].filter(isSuspect).map(({ path }) => ({ file: path, mode })));
}
