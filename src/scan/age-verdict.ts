import { isAged, isCacheSized, type Proof } from '../judge/proof.js';
import { type DataAge, isSurelyYoung } from '../judge/references.js';
import { DAY_MS, formatDuration, formatPercent, plural, round, SECOND_MS } from '../model/units.js';
import { type Assessment, lossOf } from '../probe/sampling/assess.js';
import { KINDS } from '../probe/sampling/source.js';
import { CACHE_STEP, timesAsLong, UNPROVEN } from '../probe/sampling/wording.js';
import { groupBy } from '../stats/curves.js';
import { seededRandom } from '../stats/random.js';
import { findStepDown } from '../stats/step.js';
import { mean, median, standardDeviation } from '../stats/summary.js';

export interface Measured extends Assessment {
  age: DataAge;
  ageS: number;
  kind: string;
}

export interface AgeVerdict {
  verdict: 'old-data-slower' | 'some-data-slower' | 'not-slower' | 'unknown';
  summary: string;
  loss: number | null;
  from_age_s: number | null;
}

/** A file with the logarithm of its speed relative to the median file of its kind. */
type Ranked = Measured & { logSpeed: number };

interface AgeStep {
  young: Ranked[];
  old: Ranked[];
  drop: number;
}

const MIN_SIDE = 3;
const STEP = { chance: 0.02, loss: 0.08, minSide: 2 };
/**
 * What a scan needs to declare that old data is not slower. The known slowdowns set in after days or weeks, so there
 * must be both young and old files.
 */
const CLEARS = { oldestMs: DAY_MS, ageRatio: 2, files: 8, maxLoss: 0.1 };
/** If this share of the files is slow against a fresh reference, the verdict is that old data is slower. */
const NEARLY_ALL = 0.8;

/** Whether enough files are surely young. That goes by birth time, since a modification time may be just a touch. */
export function hasYoungData(ages: readonly DataAge[], nowMs: number): boolean {
  return ages.filter((age) => isSurelyYoung(age, nowMs)).length >= MIN_SIDE;
}

function age(seconds: number): string {
  return formatDuration(seconds * SECOND_MS);
}

function withoutLoss(verdict: AgeVerdict['verdict'], summary: string): AgeVerdict {
  return { verdict, summary, loss: null, from_age_s: null };
}

export function cannotTell(reason: string): AgeVerdict {
  return withoutLoss('unknown', `It is not known whether old data is slower: ${reason}.`);
}

function oldDataSlower(fromS: number, loss: number, against: string): AgeVerdict {
  const summary = `Old data is slower: files that are ${age(fromS)} old or more read about ${formatPercent(loss)} slower than ${against}, in single requests.`;
  return { verdict: 'old-data-slower', summary, loss: round(loss, 3), from_age_s: fromS };
}

function typicalFigures(files: readonly Measured[]): { typicalUs: number; referenceUs: number } {
  return {
    typicalUs: median(files.map((file) => file.typicalUs / (file.referenceUs ?? file.typicalUs))),
    referenceUs: 1,
  };
}

function byAgeOf(files: readonly Measured[]): Ranked[] {
  return [...groupBy(files, ({ kind }) => kind).values()]
    .flatMap((own) => {
      const peers =
        own.length < MIN_SIDE && (own[0]?.kind ?? '') in KINDS ? files.filter(({ kind }) => kind in KINDS) : own;
      const usualUs = median(peers.map(({ firstLookUs }) => firstLookUs));
      return peers.length < MIN_SIDE
        ? []
        : own.map((file) => ({ ...file, logSpeed: Math.log(usualUs / file.firstLookUs) }));
    })
    .sort((a, b) => a.ageS - b.ageS || b.age.latestMs - a.age.latestMs);
}

/** The age from which files are clearly slower, if there is one. */
function ageStepOf(byAge: readonly Ranked[]): AgeStep | undefined {
  if (byAge.length < 2 * MIN_SIDE) return undefined;
  const { index, drop, chance } = findStepDown(
    byAge.map(({ logSpeed }) => logSpeed),
    STEP.minSide,
    seededRandom(1),
  );
  const isClear = chance <= STEP.chance && -Math.expm1(-drop) >= STEP.loss;
  return isClear ? { young: byAge.slice(0, index), old: byAge.slice(index), drop } : undefined;
}

/** `hasReference` says that the files were also compared with data that had just been written. */
export function judgeAge(files: readonly Measured[], hasReference: boolean, nowMs: number): AgeVerdict {
  const byAge = byAgeOf(files);
  const step = ageStepOf(byAge);
  const having = (proof: Proof): Measured[] => files.filter((file) => file.proof === proof);
  if (files.some(({ proof }) => isAged(proof))) return verdictOnSlowFiles(files, step, hasReference);
  if (files.some(({ isUnconfirmed }) => isUnconfirmed))
    return cannotTell('some files looked slow, and could not be read again; raise --for or --bytes');
  const stepUs = step && median(step.young.map(({ firstLookUs }) => firstLookUs));
  const stepFigures = { typicalUs: Math.exp(step?.drop ?? 0), referenceUs: 1 };
  const unproven = having('unproven');
  if (unproven.length > 0)
    return cannotTell(
      `${unproven.length} of ${plural(files.length, 'file')} take ${timesAsLong(typicalFigures(unproven))} as the newest data, but ${UNPROVEN}`,
    );
  if (step && stepUs && !isCacheSized(stepUs, step.drop))
    return cannotTell(
      `old files took ${timesAsLong(stepFigures)} as young ones in the first look, but none was confirmed to be slow`,
    );
  const stepped = having('cache-step');
  const hasStep = step !== undefined || stepped.length > 0;
  const doubt = hasReference ? doubtBesideReference(files) : doubtAmongFiles(byAge, hasStep, nowMs);
  if (doubt) return cannotTell(doubt);
  if (hasStep) {
    const figures = step ? stepFigures : typicalFigures(stepped);
    return withoutLoss(
      'not-slower',
      `Old data has not aged. The older files take ${timesAsLong(figures)} as new data, ${CACHE_STEP}.`,
    );
  }
  const ages = files.map(({ ageS }) => ageS);
  const alike = hasReference ? 'like data that has just been written' : 'alike';
  return withoutLoss(
    'not-slower',
    `Old data is not slower: files from ${age(Math.min(...ages))} to ${age(Math.max(...ages))} old read ${alike}.`,
  );
}

function verdictOnSlowFiles(files: readonly Measured[], step: AgeStep | undefined, hasReference: boolean): AgeVerdict {
  const looksSlow = ({ proof, isUnconfirmed }: Measured): boolean => isAged(proof) || isUnconfirmed;
  const slow = files.filter(({ proof }) => isAged(proof));
  const loss = median(slow.map((file) => lossOf(file) ?? 0));
  if (step && step.old.filter(looksSlow).length >= step.old.length / 2)
    return oldDataSlower(step.old[0]?.ageS ?? 0, -Math.expm1(-step.drop), 'younger ones');
  // With few files the step test cannot reach significance, so also check whether the slow files are the oldest.
  const [fromS, sound] = [Math.min(...slow.map(({ ageS }) => ageS)), files.filter((file) => !looksSlow(file))];
  const areOldest = sound.every(({ ageS }) => ageS < fromS);
  const isNearlyAll = hasReference && sound.length <= (1 - NEARLY_ALL) * files.length;
  if (
    isNearlyAll ||
    (areOldest && Math.min(slow.length, sound.length) >= STEP.minSide && fromS * SECOND_MS >= CLEARS.oldestMs)
  )
    return oldDataSlower(fromS, loss, 'healthy data');
  const summary =
    `Some data is slower: ${slow.length} of the ${plural(files.length, 'file')} that were read ${slow.length > 1 ? 'have' : 'has'} lost ` +
    `about ${formatPercent(loss)} in single requests${areOldest ? '' : ', and age does not explain it'}.`;
  return { verdict: 'some-data-slower', summary, loss: round(loss, 3), from_age_s: null };
}

function doubtBesideReference(files: readonly Measured[]): string | undefined {
  if (files.length === 0) return 'no file could be read';
  if (files.filter(({ kind }) => kind in KINDS).length < files.length / 2)
    return 'most files are too fragmented to be compared with new data; "ssdwatch diagnose" examines one';
  return undefined;
}

function doubtAmongFiles(byAge: readonly Ranked[], hasStep: boolean, nowMs: number): string | undefined {
  // Use the third youngest and third oldest ages, so that one or two files cannot set the span.
  const spanOf = (files: readonly Measured[]): number[] => [
    files[MIN_SIDE - 1]?.ageS ?? 0,
    files.at(-MIN_SIDE)?.ageS ?? 0,
  ];
  const [youngS = 0, oldS = 0] = spanOf(byAge);
  if (byAge.length < CLEARS.files) return `${plural(byAge.length, 'file')} could be compared, which is too few`;
  if (
    !hasYoungData(
      byAge.map((file) => file.age),
      nowMs,
    )
  )
    return 'hardly any file is known to be under ten days old, and no reference could be written, so all may have slowed alike';
  if (oldS * SECOND_MS < CLEARS.oldestMs) return 'hardly any file is a day old';
  if (oldS < CLEARS.ageRatio * youngS) return 'hardly any file is twice as old as the youngest few';
  const spansAges = ([young = 0, old = 0]: number[]): boolean =>
    old >= CLEARS.ageRatio * young && old * SECOND_MS >= CLEARS.oldestMs;
  if (![...groupBy(byAge, ({ kind }) => kind).values()].some((kind) => spansAges(spanOf(kind))))
    return 'the old files differ from the young ones in size or fragmentation';
  if (hasStep) return undefined;
  const speeds = byAge.map(({ logSpeed }) => logSpeed);
  const third = Math.max(MIN_SIDE, Math.floor(speeds.length / 3));
  const [young, old] = [speeds.slice(0, third), speeds.slice(-third)];
  const margin = (2 * Math.hypot(standardDeviation(young), standardDeviation(old))) / Math.sqrt(third);
  return mean(young) - mean(old) + margin > CLEARS.maxLoss ? 'the speeds vary too much' : undefined;
}
