import type { RoundMode } from '../../model/reading.js';
import { newCusum, runOf } from '../../stats/cusum.js';
import { sigmaOf } from '../../stats/noise.js';
import { median } from '../../stats/summary.js';
import { patienceOf, unrestOf } from './doubt.js';
import type { Lane, LaneFile } from './lane.js';
import { beginSlowdown, dropSinceOnset, RECENT_READINGS, recentDrop } from './track.js';

/** A whole drive wanders by less than this on many healthy hosts. */
const MIN_DRIVE_WIDE_DROP = 0.1;
const MIN_FILE_DROP = 0.04;
/** How far new data can differ from the old under its name: fragmentation costs buffered reads up to 13%. */
const GENERATION_SPREAD: Record<RoundMode, number> = { buffered: 0.14, direct: 0.02 };
/** How far the old files may have slid, unseen, when a rewritten file was first measured against them. */
const UNSEEN_SLIDE = 0.05;
/** A file has slowed like the rest if it shows this share of their drop. */
const LIKE_THE_REST = 0.75;
const MIN_WITNESS_READINGS = 3;
/** After this many rounds without a sure answer, the likelier one is given. */
const MAX_UNDECIDED_ROUNDS = 48;
/** After a month of hourly rounds, a higher speed is what the drive is held to. */
const GAIN_MEMORY_ROUNDS = 720;
const STILL_GROWING = 1.1;

/** What the drive's other lanes have already concluded. */
export type Precedent = () => 'drive' | 'files' | undefined;

interface Witness {
  file: LaneFile;
  /** Its log throughputs since the onset. */
  speeds: number[];
  /** The log throughput that it had before. */
  usual: number;
  drop: number;
  tolerance: number;
  hasOwnBaseline: boolean;
  /** How far a rewritten file has surely pulled ahead of the old ones since it was written. */
  lead: number;
}

/**
 * Most files have slowed together, so they cannot show each other up. If some file, as a rule the control file,
 * has kept its speed, the drive is sound and the others are blamed. If none has, the slowdown is the drive's.
 */
export function decideSharedDrop(lane: Lane, precedent: Precedent): void {
  const { level } = lane.channels.throughput;
  const { onsetMs } = runOf(level.cusum);
  const drop = dropSinceOnset(level);
  if (recentDrop(level, 1) < drop / 2) return;
  const all = [...lane.files.values()].flatMap((file) => (file.slow ? [] : testimonyOf(lane, file, onsetMs)));
  const witnesses = all.filter(({ speeds }) => speeds.length >= MIN_WITNESS_READINGS);
  // A drop that is still growing will soon tell more.
  if (!lane.undecided || drop > STILL_GROWING * lane.undecided.drop) lane.undecided = { rounds: 0, drop };
  const isOverdue = ++lane.undecided.rounds > MAX_UNDECIDED_ROUNDS;
  const elsewhere = precedent();

  const hasSlowed = (witness: Witness): boolean => witness.drop > Math.max(witness.tolerance, LIKE_THE_REST * drop);
  const seemsFast = (witness: Witness): boolean => witness.drop < drop / 2 && !witness.file.isSettling;
  const hasKeptSpeed = (witness: Witness): boolean => {
    if (witness.lead > drop / 3) return true;
    const mayHave = !witness.hasOwnBaseline && drop >= MIN_DRIVE_WIDE_DROP;
    if (mayHave && elsewhere === 'files') return !hasSlowed(witness);
    const isLikelier = mayHave && isOverdue && elsewhere !== 'drive';
    return seemsFast(witness) && (witness.drop + witness.tolerance < drop || isLikelier);
  };
  const isYoungSlow = witnesses.some((witness) => witness.file.lineage && hasSlowed(witness) && !hasKeptSpeed(witness));
  const isAlone = lane.files.size === 1 && drop >= MIN_DRIVE_WIDE_DROP;

  // Where most old files are slow already, a modest drop in the last few is more of the same.
  const old = [...lane.files.values()].filter(({ lineage }) => !lineage);
  const isMoreOfTheSame =
    old.filter(({ slow }) => slow).length >= old.length / 2 &&
    drop < 2 * MIN_DRIVE_WIDE_DROP &&
    witnesses.some((witness) => !witness.file.lineage && hasSlowed(witness));

  if (isAlone || isMoreOfTheSame || (witnesses.some(hasKeptSpeed) && !isYoungSlow)) {
    if (drop > 2 * lane.heatMargin) blameFiles(lane, all, hasSlowed, onsetMs);
  } else if (drop - recentGain(lane) < MIN_DRIVE_WIDE_DROP) {
    // With a day of it behind, a return from a fast spell is the baseline again.
    if (lane.gain && runOf(level.cusum).length >= RECENT_READINGS && recentGain(lane) > 0) {
      const back = Math.min(drop, lane.gain.rise);
      lane.gain.rise -= back;
      Object.assign(level, { baseline: level.baseline - back, cusum: newCusum(), residuals: [] });
    }
  } else if (witnesses.length > 0) {
    const isSure = all.every(
      (witness) => hasSlowed(witness) || (!witness.file.lineage && !seemsFast(witness)) || isRarelyRead(witness),
    );
    // In a slide the control file needs some days to show whether it is sliding too.
    const isSlide = lane.slidingRounds > Math.max(0, runOf(level.cusum).length - RECENT_READINGS / 3);
    const isEarly = isSlide && drop < 2 * MIN_DRIVE_WIDE_DROP;
    if (((isSure || isYoungSlow) && !isEarly) || elsewhere === 'drive' || isOverdue)
      lane.driveWide = beginSlowdown(level);
  }
}

export function recentGain({ gain, round }: Lane): number {
  return gain && round.number - gain.round < GAIN_MEMORY_ROUNDS ? gain.rise : 0;
}

function isRarelyRead({ speeds, hasOwnBaseline }: Witness): boolean {
  return hasOwnBaseline && speeds.length < MIN_WITNESS_READINGS;
}

function testimonyOf(lane: Lane, file: LaneFile, onsetMs: number): Witness[] {
  const channel = lane.channels.throughput;
  const speeds = file.speeds.filter(({ timeMs }) => timeMs >= onsetMs).map(({ value }) => value);
  // A baseline that was learned after the onset has the drop in it.
  const hasOwnBaseline = file.learnedAtMs < onsetMs;
  const baseline = hasOwnBaseline ? file.tracks.throughput.baseline : file.lineage?.baseline;
  if (baseline === undefined || speeds.length === 0) return [];
  const usual = baseline + channel.level.baseline;
  const chance = (4 * sigmaOf(channel.noise)) / Math.sqrt(speeds.length);
  const lingering = 3 * unrestOf(channel) * patienceOf(channel);
  const ownBias = file.lineage ? UNSEEN_SLIDE : 0;
  const tolerance = chance + lingering + (hasOwnBaseline ? ownBias : GENERATION_SPREAD[lane.mode]);
  const { throughput } = file.tracks;
  const ahead =
    file.lineage && throughput.residuals.length >= speeds.length ? -recentDrop(throughput, speeds.length) : 0;
  const lead = ahead > Math.max(MIN_FILE_DROP, chance) + lingering ? ahead : 0;
  return [{ file, speeds, usual, drop: usual - median(speeds), tolerance, hasOwnBaseline, lead }];
}

function blameFiles(
  lane: Lane,
  all: readonly Witness[],
  hasSlowed: (witness: Witness) => boolean,
  onsetMs: number,
): void {
  const { level } = lane.channels.throughput;
  for (const witness of all) {
    const { file, speeds, usual, drop } = witness;
    const { throughput, latency } = file.tracks;
    if (hasSlowed(witness) && witness.hasOwnBaseline && !file.lineage && drop > MIN_FILE_DROP) {
      throughput.residuals = speeds.map((speed) => speed - usual);
      latency.cusum = newCusum();
      const slowdown = beginSlowdown(throughput, { onsetMs, length: speeds.length });
      file.slow = { ...slowdown, signal: 'throughput', throughputDrop: drop };
    } else if ((file.lineage || !witness.hasOwnBaseline) && throughput.count > 0) {
      // It may have been measured against peers that were already slow.
      throughput.baseline = median(speeds) - level.baseline;
      Object.assign(latency, { first: [], count: 0, residuals: [] });
    }
  }
  Object.assign(level, { cusum: newCusum(), residuals: [] });
  lane.undecided = undefined;
}
