import { DAY_MS, formatDuration, formatPercent, plural, round, SECOND_MS } from '../model/units.js';
import { groupBy } from '../stats/curves.js';
import { seededRandom } from '../stats/random.js';
import { findStepDown } from '../stats/step.js';
import { mean, standardDeviation } from '../stats/summary.js';

export interface Measured {
  ageS: number;
  mbPerS: number;
  kind: string;
}

export interface AgeVerdict {
  verdict: 'old-data-slower' | 'not-slower' | 'unknown';
  summary: string;
  loss: number | null;
  from_age_s: number | null;
}

/** So that a file is still judged when most of its kind are slow. */
const PEER_RANK = 0.8;
const FAR_FASTER = { ratio: 1.25, files: 2, share: 0.02 };
const MIN_PEERS = 4;
const MIN_SIDE = 3;
const STEP = { chance: 0.02, loss: 0.08, minSide: 2 };
/** The known slowdowns set in after days or weeks, so only files on both sides of that can clear a drive. */
const CLEARS = { oldestMs: DAY_MS, youngestMs: 30 * DAY_MS, ageRatio: 2, files: 8, maxLoss: 0.1 };

/** Near the top of its kind; or higher, if a few files are far faster than the rest and not merely new. */
function fastOneOf<File extends Measured>(pool: readonly File[]): File | undefined {
  const isNew = ({ ageS }: Measured): boolean => ageS * SECOND_MS < DAY_MS;
  const bySpeed = pool.toSorted((a, b) => a.mbPerS - b.mbPerS);
  const usual = bySpeed[Math.ceil(PEER_RANK * pool.length) - 1];
  const fast = bySpeed.filter(
    (file) => usual && file.mbPerS > FAR_FASTER.ratio * usual.mbPerS && (isNew(usual) || !isNew(file)),
  );
  return fast.length >= Math.max(FAR_FASTER.files, FAR_FASTER.share * pool.length) ? fast[fast.length >> 1] : usual;
}

/** For each file that has enough of its kind, a fast one of them to be compared with. */
export function peersOf<File extends Measured>(files: readonly File[]): Map<File, File> {
  const kinds = groupBy(files, ({ kind }) => kind);
  const unfragmented = ['short', 'long'].flatMap((kind) => kinds.get(kind) ?? []);
  const peers = new Map<File, File>();
  for (const [kind, own] of kinds) {
    const pool = own.length < MIN_PEERS && unfragmented.some((file) => file.kind === kind) ? unfragmented : own;
    const peer = fastOneOf(pool);
    for (const file of own) if (peer && pool.length >= MIN_PEERS) peers.set(file, peer);
  }
  return peers;
}

function age(seconds: number): string {
  return formatDuration(seconds * SECOND_MS);
}

function cannotTell(reason: string): AgeVerdict {
  return {
    verdict: 'unknown',
    summary: `Whether old data is slower cannot be told: ${reason}.`,
    loss: null,
    from_age_s: null,
  };
}

export function judgeAge(files: readonly Measured[]): AgeVerdict {
  const byAge = [...peersOf(files)]
    .map(([file, peer]) => ({ ...file, logSpeed: Math.log(file.mbPerS / peer.mbPerS) }))
    .sort((a, b) => a.ageS - b.ageS);
  if (byAge.length < 2 * MIN_SIDE)
    return cannotTell(`${plural(byAge.length, 'file')} could be compared, which is too few`);
  const speeds = byAge.map(({ logSpeed }) => logSpeed);
  const { index, drop, chance } = findStepDown(speeds, STEP.minSide, seededRandom(1));
  const [loss, fromS, youngS] = [-Math.expm1(-drop), byAge[index]?.ageS ?? 0, byAge[index - 1]?.ageS ?? 0];
  if (chance <= STEP.chance && loss >= STEP.loss) {
    const caveat =
      youngS * SECOND_MS < DAY_MS ? ' The faster files are under a day old, and may still sit in the SLC cache.' : '';
    const summary = `Old data is slower: files that are ${age(fromS)} old or more have lost ${formatPercent(loss)} against younger ones.${caveat}`;
    return { verdict: 'old-data-slower', summary, loss: round(loss, 3), from_age_s: fromS };
  }
  const doubt = reasonToDoubt(byAge, speeds);
  if (doubt) return cannotTell(doubt);
  const summary = `Old data is not slower: files from ${age(byAge[0]?.ageS ?? 0)} to ${age(byAge.at(-1)?.ageS ?? 0)} old read alike.`;
  return { verdict: 'not-slower', summary, loss: null, from_age_s: null };
}

function reasonToDoubt(byAge: readonly Measured[], speeds: readonly number[]): string | undefined {
  // Two files do not make an age.
  const spanOf = (files: readonly Measured[]): number[] => [
    files[MIN_SIDE - 1]?.ageS ?? 0,
    files.at(-MIN_SIDE)?.ageS ?? 0,
  ];
  const [youngS = 0, oldS = 0] = spanOf(byAge);
  if (byAge.length < CLEARS.files) return `${byAge.length} files are too few`;
  if (oldS * SECOND_MS < CLEARS.oldestMs) return 'hardly any file is a day old';
  if (youngS * SECOND_MS > CLEARS.youngestMs) {
    return `hardly any file is younger than ${age(youngS)}, so all may have slowed alike; "ssdwatch diagnose" compares one with a fresh copy`;
  }
  if (oldS < CLEARS.ageRatio * youngS) return 'hardly any file is twice as old as the youngest few';
  const spansAges = ([young = 0, old = 0]: number[]): boolean =>
    old >= CLEARS.ageRatio * young && old * SECOND_MS >= CLEARS.oldestMs;
  if (![...groupBy(byAge, ({ kind }) => kind).values()].some((kind) => spansAges(spanOf(kind)))) {
    return 'the old files differ from the young ones in size or fragmentation';
  }
  const third = Math.max(MIN_SIDE, Math.floor(speeds.length / 3));
  const [young, old] = [speeds.slice(0, third), speeds.slice(-third)];
  const margin = (2 * Math.hypot(standardDeviation(young), standardDeviation(old))) / Math.sqrt(third);
  return mean(young) - mean(old) + margin > CLEARS.maxLoss ? 'the speeds scatter too much' : undefined;
}
