import { HEALTHY_SHIFT, isAged, isWeak, type Proof } from '../../judge/proof.js';
import { isSettled, isSurelyYoung } from '../../judge/references.js';
import { type Judgement, judgeAll, type Sampled } from '../../judge/verdict.js';
import { REQUEST_BYTES } from '../../model/reading.js';
import { groupBy, thinned } from '../../stats/curves.js';
import { typicalOf } from '../../stats/latencies.js';
import { clamp } from '../../stats/summary.js';
import { resampled } from '../offsets.js';
import type { BudgetedReader, Look } from './reader.js';
import { KINDS, type Source } from './source.js';

/** What one or two looks at some data have shown. */
export interface Assessment extends Partial<Omit<Judgement, 'proof'>> {
  /** Of its single requests, in its last look. */
  typicalUs: number;
  /** The same in the first look, which all shared. */
  firstLookUs: number;
  /** Undefined if there was nothing to compare it with, or it looked slow and could not be read again. */
  proof: Proof | undefined;
  isUnconfirmed: boolean;
}

/** For each source in the second look. With fewer than `measured`, a single request that is held up could decide. */
export const REQUESTS = { measured: 2, least: 8, most: 64 };
/** Of the time and the bytes, for the first look; and of the bytes, for its first times. */
export const FIRST_LOOK = { share: 0.6, plannedShare: 0.3 };
/** In the second look each request is read twice, and some a third time. */
const READS_PER_REQUEST = 2.5;
/** So many healthy sources of each kind are read again beside the suspects, and so many that only may be slow. */
const MOST = { anchors: 8, doubtful: 32 };
/** With fewer of its own kind, a file that is not fragmented is compared with all that are not. */
const LEAST_OF_A_KIND = 4;

export function mbPerSOf(latencyUs: number): number {
  return REQUEST_BYTES / latencyUs;
}

export function lossOf({ typicalUs, referenceUs }: Assessment): number | undefined {
  return referenceUs === undefined ? undefined : Math.max(0, 1 - referenceUs / typicalUs);
}

export function firstLook(
  sources: readonly Source[],
  reader: BudgetedReader,
  task: string,
): Promise<Map<Source, Look>> {
  const samples = sources.map((source) => ({ source, offsets: source.firstOffsets }));
  return reader.look(samples, { task, share: FIRST_LOOK.share });
}

/**
 * Judges what the first look has measured, and gives the suspects a second one on blocks that are still unread. Only
 * that can call data slow. `references` are only compared with. With `suspectsAll`, every subject gets a second look.
 */
export async function assess(
  looks: ReadonlyMap<Source, Look>,
  references: readonly Source[],
  reader: BudgetedReader,
  suspectsAll = false,
): Promise<Map<Source, Assessment>> {
  const measured = [...looks].flatMap(([source, look]) => (look.firstUs.length >= REQUESTS.measured ? source : []));
  const assessments = judged(measured, references, looks);
  for (const one of assessments.values())
    if (isAged(one.proof)) Object.assign(one, { proof: undefined, isUnconfirmed: true });
  const subjects = measured.filter((source) => !references.includes(source));
  const suspects = suspectsAll ? subjects : suspectsAmong(subjects, assessments, looks);
  if (suspects.length === 0) return assessments;

  const anchors = anchorsFor(suspects, measured, references, assessments);
  const room = reader.requestsLeft / READS_PER_REQUEST;
  const count = clamp(Math.floor(room / (suspects.length + anchors.length)), REQUESTS.least, REQUESTS.most);
  const affordable = suspects.slice(0, Math.max(0, Math.floor(room / count) - anchors.length));
  reader.isCutShort ||= affordable.length < suspects.length;
  if (affordable.length === 0) return assessments;
  const samples = [...affordable, ...anchors].map((source) => ({
    source,
    offsets: resampled(source.spareOffsets, Math.min(count, source.spareOffsets.length)),
  }));
  const second = await reader.look(samples, { task: 'confirming', share: 1, rereads: 'all' });
  const isEnough = ({ source, offsets }: (typeof samples)[number]): boolean => {
    const look = second.get(source);
    return !!look?.isConfirmed && look.firstUs.length >= clamp(offsets.length / 2, 1, REQUESTS.least);
  };
  // The suspects may be most of those that are read again, and yet few of all.
  const isStandIn = (source: Source): boolean => anchors.includes(source) && !references.includes(source);
  const weight =
    ((subjects.length - suspects.length) / anchors.filter(isStandIn).length) * (affordable.length / suspects.length);
  const confirmed = judged(
    samples.filter(isEnough).map(({ source }) => source),
    references,
    second,
    (source) => ({ earlier: looks.get(source), weight: isStandIn(source) ? weight : 1 }),
  );
  for (const source of affordable) {
    const [first, last] = [assessments.get(source) as Assessment, confirmed.get(source)];
    if (last?.proof) assessments.set(source, { ...last, firstLookUs: first.firstLookUs });
    if (reader.failures.has(source.name)) assessments.delete(source);
  }
  return assessments;
}

/** Each is judged among its kind. The references join the kinds that are not fragmented. */
function judged(
  sources: readonly Source[],
  references: readonly Source[],
  looks: ReadonlyMap<Source, Look>,
  pastOf?: (source: Source) => Pick<Sampled, 'earlier' | 'weight'>,
): Map<Source, Assessment> {
  const isWhole = ({ kind }: Source): boolean => kind in KINDS;
  const assessments = new Map<Source, Assessment>();
  for (const own of groupBy(sources, ({ kind }) => kind).values()) {
    const joins = (other: Source): boolean =>
      isWhole(other) && (own.length < LEAST_OF_A_KIND || references.includes(other));
    const pool = [...new Set([...own, ...(own.some(isWhole) ? sources.filter(joins) : [])])];
    const sampled = pool.map((source) => ({
      age: source.age,
      latencies: looks.get(source) as Look,
      ...pastOf?.(source),
    }));
    const judgements = judgeAll(sampled, Date.now());
    for (const [at, source] of own.entries()) {
      const typicalUs = typicalOf(looks.get(source) as Look);
      assessments.set(source, {
        proof: undefined,
        ...judgements[at],
        typicalUs,
        firstLookUs: typicalUs,
        isUnconfirmed: false,
      });
    }
  }
  return assessments;
}

/** Those that look slow, the worst first, and then some that noise or too few requests may have hidden. */
function suspectsAmong(
  subjects: readonly Source[],
  assessments: ReadonlyMap<Source, Assessment>,
  looks: ReadonlyMap<Source, Look>,
): Source[] {
  const of = (source: Source): Assessment => assessments.get(source) as Assessment;
  const worstFirst = subjects.toSorted((a, b) => (lossOf(of(b)) ?? 0) - (lossOf(of(a)) ?? 0));
  const isDoubtful = (source: Source): boolean => {
    const [{ typicalUs, referenceUs = typicalUs, isUnconfirmed }, { confirmedUs }] = [
      of(source),
      looks.get(source) as Look,
    ];
    const hasWeakRequest = isWeak(Math.max(...confirmedUs), Math.min(...confirmedUs));
    return !isUnconfirmed && (hasWeakRequest || Math.log(typicalUs / referenceUs) > HEALTHY_SHIFT.generation / 2);
  };
  return [
    ...worstFirst.filter((source) => of(source).isUnconfirmed),
    ...worstFirst.filter(isDoubtful).slice(0, MOST.doubtful),
  ];
}

/** What the suspects are compared with: the references, and others of all ages, among them young data that has settled. */
function anchorsFor(
  suspects: readonly Source[],
  measured: readonly Source[],
  references: readonly Source[],
  assessments: ReadonlyMap<Source, Assessment>,
): Source[] {
  const nowMs = Date.now();
  const others = measured.filter((source) => !suspects.includes(source) && !references.includes(source));
  const chosen = [...groupBy(others, ({ kind }) => kind)].flatMap(([kind, own]) => {
    if (!suspects.some((suspect) => suspect.kind === kind || (kind in KINDS && suspect.kind in KINDS))) return [];
    // On a device all have one age, and then they are spread by speed.
    const speedOf = (source: Source): number => assessments.get(source)?.typicalUs ?? 0;
    const byAge = own.toSorted((a, b) => a.age.earliestMs - b.age.earliestMs || speedOf(a) - speedOf(b));
    const settledYoung = byAge.filter(({ age }) => isSettled(age, nowMs) && isSurelyYoung(age, nowMs));
    return [...thinned(byAge, MOST.anchors), ...settledYoung.slice(0, 1)];
  });
  return [...new Set([...references.filter((source) => measured.includes(source)), ...chosen])];
}
