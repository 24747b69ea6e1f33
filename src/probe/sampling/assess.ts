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

/** The verdict on one source, after one or two looks. A look is one pass of sampled reads over the sources. */
export interface Assessment extends Partial<Omit<Judgement, 'proof'>> {
  /** The typical latency of the source's requests in its last look. */
  typicalUs: number;
  /** The typical latency in the first look, which is the only one in which all sources were read together. */
  firstLookUs: number;
  /** Undefined if there was nothing to compare it with, or it looked slow and could not be read again. */
  proof: Proof | undefined;
  isUnconfirmed: boolean;
}

/**
 * Request counts for each source. The second look plans between `least` and `most`. A source with fewer than `measured`
 * in the first look is not judged, since a single delayed request could decide its verdict.
 */
export const REQUESTS = { measured: 2, least: 8, most: 64 };
/**
 * The first look may use `share` of the time and byte budgets. Its requests, not counting rereads, are planned to take
 * `plannedShare` of the bytes.
 */
export const FIRST_LOOK = { share: 0.6, plannedShare: 0.3 };
/** In the second look each request is read twice, and some a third time. */
const READS_PER_REQUEST = 2.5;
/**
 * Limits for the second look: `anchors` healthy sources of each kind are read for comparison, and at most `doubtful`
 * sources are read that did not look slow but may be.
 */
const MOST = { anchors: 8, doubtful: 32 };
/** If an unfragmented kind has fewer sources than this, they are compared with all unfragmented sources. */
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
 * Judges the sources from the first look, and reads the suspects a second time on blocks that are still unread. Only
 * this second look can declare data slow. `references` serve only for comparison. With `suspectsAll`, every source that
 * is not a reference gets a second look.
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
  // Suspects can be the majority in the second look while being a small part of all sources. So each healthy source
  // that was read again is weighted to stand for those that were not.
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

/** Judges each source against the others of its kind. Unfragmented kinds are also judged against the references. */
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

/**
 * The sources that need a second look: those that look slow, the worst first, and then some whose slowness may have
 * been hidden by noise or by too few requests.
 */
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

/**
 * Chooses the sources that the suspects are compared with in the second look: the references, and non-suspects of all
 * ages. These include a young source that is old enough to have left the SLC cache, if there is one.
 */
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
    // The ranges of a device all have the same age, so the tie is broken by speed, which spreads the choice.
    const speedOf = (source: Source): number => assessments.get(source)?.typicalUs ?? 0;
    const byAge = own.toSorted((a, b) => a.age.earliestMs - b.age.earliestMs || speedOf(a) - speedOf(b));
    const settledYoung = byAge.filter(({ age }) => isSettled(age, nowMs) && isSurelyYoung(age, nowMs));
    return [...thinned(byAge, MOST.anchors), ...settledYoung.slice(0, 1)];
  });
  return [...new Set([...references.filter((source) => measured.includes(source)), ...chosen])];
}
