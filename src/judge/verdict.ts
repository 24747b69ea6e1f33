import { binomialTail } from '../stats/binomial.js';
import { type Latencies, slowestPartOf, typicalOf, unqueuedOf } from '../stats/latencies.js';
import { lowerQuartile, mean, median, robustSigma, sum } from '../stats/summary.js';
import {
  doesRepeat,
  HEALTHY_SHIFT,
  isCacheSized,
  isOutOfTurn,
  isSpared,
  isWeak,
  type Proof,
  weightOf,
} from './proof.js';
import { canVouchFor, type DataAge, isSettled, isSurelyYoung } from './references.js';

// The verdict of scan, diagnose and refresh, which see data once and know nothing of its past.

export interface Sampled {
  age: DataAge;
  /** Measured interleaved with the other samples. */
  latencies: Latencies;
  /** Latencies from an earlier pass, which may be why the data is suspected. Used only to count weak requests. */
  earlier?: Latencies;
  /** How many files or ranges this sample represents, when only a few unsuspected ones were reread; 1 by default. */
  weight?: number;
}

export interface Judgement {
  proof: Proof;
  /** What a request would take if the data were healthy. */
  referenceUs: number;
  /** The reference may be in the SLC cache while the data is not. */
  isAgainstFresh: boolean;
}

interface Profile extends Sampled {
  /** The logarithm of its typical latency. */
  level: number;
  /** Two standard errors of `level`. */
  margin: number;
  /** The logarithm of how much faster its requests were when they were read again. */
  gain: number;
}

/** With fewer requests, a sample is too small to estimate its noise or to prove a cure by reading. */
const LEAST_REQUESTS = 8;
const LEAST_WEAK_REQUESTS = 3;
const CURE = { leastSamples: 4, chance: 1e-3 };

/** Judges each sample against the others. The result is undefined for one that has nothing to be compared with. */
export function judgeAll(samples: readonly Sampled[], nowMs: number): (Judgement | undefined)[] {
  const noises = samples.flatMap(({ latencies: { confirmedUs } }) =>
    confirmedUs.length >= LEAST_REQUESTS ? robustSigma(confirmedUs.map(Math.log)) : [],
  );
  const noise = noises.length > 0 ? median(noises) : HEALTHY_SHIFT.drift;
  const profiles = samples.map((sample): Profile => {
    const { firstUs, confirmedUs } = sample.latencies;
    const margin = (2 * noise) / Math.sqrt(confirmedUs.length);
    const gain = Math.log(unqueuedOf(firstUs) / mean(confirmedUs));
    return { ...sample, level: Math.log(typicalOf(sample.latencies)), margin, gain };
  });
  // Small files have too few blocks to prove a cure by reading singly, so it counts only if most samples show it.
  const gainers = profiles.filter(({ gain }) => gain > HEALTHY_SHIFT.generation).length;
  const doesReadingCure = gainers >= Math.max(CURE.leastSamples, profiles.length / 2);
  for (const profile of profiles) {
    const { firstUs, confirmedUs } = profile.latencies;
    if (firstUs.length < LEAST_REQUESTS && !doesReadingCure)
      Object.assign(profile, { level: Math.log(mean(confirmedUs)), gain: 0 });
  }
  const bySpeed = profiles.toSorted((a, b) => a.level - b.level);
  return profiles.map((subject) => judge(subject, bySpeed, nowMs));
}

function judge(subject: Profile, bySpeed: readonly Profile[], nowMs: number): Judgement | undefined {
  const vouching = bySpeed.filter((one) => one === subject || canVouchFor(one.age, subject.age, nowMs));
  const moved = mayHaveBeenMoved(vouching, subject, nowMs);
  const others = bySpeed.filter((other) => other !== subject && !moved.includes(other));
  const group = healthyGroupOf(vouching.slice(moved.length));
  const peers = group.filter((other) => other !== subject);
  const isAmongPeers = group.includes(subject);
  // The subject's peers may all have slowed with it, so it is also compared with the newest data.
  const newest = isAmongPeers ? (moved[moved.length >> 1] ?? newerThan(subject, others)) : undefined;
  const isLikeYoungData = peers.some(({ age }) => isSettled(age, nowMs) && isSurelyYoung(age, nowMs));
  const tolerated = HEALTHY_SHIFT[isLikeYoungData ? 'fresh' : 'lifelong'];
  // Use at least the group's median, so that data that reads alike gets one verdict even if it straddles the limit.
  const sharedLevel = Math.max(subject.level, median(group.map((one) => one.level)));
  const isAgainstNewest = newest && (peers.length === 0 || sharedLevel - newest.level > tolerated);
  const references = isAgainstNewest ? [newest] : peers;
  const ownUs = lowerQuartile(subject.latencies.confirmedUs);
  const level = references.length > 0 ? median(references.map((other) => other.level)) : Math.log(ownUs);
  const isAgainstFresh = references.some((other) => moved.includes(other) || !vouching.includes(other));
  const result = (proof: Proof, referenceUs = Math.exp(level)): Judgement => ({ proof, referenceUs, isAgainstFresh });

  if (isCuredByReading(subject, others[0], references, nowMs))
    return result('cured', mean(subject.latencies.confirmedUs));
  if (hasWeakRequests(subject)) return result('slow', Math.min(ownUs, Math.exp(level)));
  if (references.length === 0) return undefined;
  const shift = subject.level - level;
  if (isAmongPeers && (!isAgainstNewest || shift - subject.margin <= HEALTHY_SHIFT.generation))
    return result('healthy');
  if (shift - subject.margin >= HEALTHY_SHIFT.fresh) return result('slow');

  const neighbours = others.map((other) => ({
    writtenAtMs: other.age.latestMs,
    weight: other.weight,
    isSpared: isSpared(subject.level - other.level, shift, subject.margin),
  }));
  const isSmall = isCacheSized(Math.exp(level), Math.log(slowestPartOf(subject.latencies.confirmedUs)) - level);
  if (isSmall && !isOutOfTurn(subject.age.earliestMs, neighbours)) {
    const isShared = others.some((other, at) => peers.includes(other) && !neighbours[at]?.isSpared);
    return result(isShared || !isAmongPeers ? 'cache-step' : 'unproven');
  }
  if (!isAmongPeers) return result('slow');
  // The subject reads like its peers. If the shift is small and older data is spared, the newest data was just lucky.
  return result(isSmall ? 'healthy' : 'unproven');
}

/**
 * Returns the fastest group if it is a minority and no younger, by its timestamps, than most of the rest. Such data may
 * have been refreshed recently and be in the SLC cache, so it counts as fresh. The same goes for a fast minority on a
 * device, where no age is known.
 */
function mayHaveBeenMoved(vouching: readonly Profile[], subject: Profile, nowMs: number): readonly Profile[] {
  const front = healthyGroupOf(vouching);
  const rest = vouching.slice(front.length);
  const isMinority = weightOf(front) < weightOf(rest);
  if (front.includes(subject) || !isMinority || front.some(({ age }) => isSurelyYoung(age, nowMs))) return [];
  const isElder = ({ age }: Profile): boolean =>
    weightOf(rest.filter((other) => age.latestMs <= other.age.latestMs)) >= weightOf(rest) / 2;
  return front.some(isElder) ? front : [];
}

/**
 * The fastest samples, up to the first gap in speed that is wider than `HEALTHY_SHIFT.generation`. The very fastest may
 * be unusually well placed, so the gap after it must exceed `lucky`. If aging leaves no gap, the group ends at `lucky`
 * above the second fastest.
 */
function healthyGroupOf(bySpeed: readonly Profile[]): readonly Profile[] {
  const { generation, lucky } = HEALTHY_SHIFT;
  const end = bySpeed.findIndex(({ level, margin }, at) => {
    const [previous, front] = [bySpeed[at - 1], bySpeed[Math.min(at - 1, 1)]];
    if (!previous || !front) return false;
    const low = level - margin;
    return low - front.level - front.margin > lucky || (at > 1 && low - previous.level > generation);
  });
  return end < 0 ? bySpeed : bySpeed.slice(0, end);
}

function newerThan({ age }: Profile, others: readonly Profile[]): Profile | undefined {
  const newestMs = Math.max(...others.map((other) => other.age.earliestMs));
  return newestMs > age.earliestMs ? others.find((other) => other.age.earliestMs === newestMs) : undefined;
}

/** The sample's requests from both the earlier pass and the current one. */
function requestsOf({ latencies, earlier }: Sampled): Latencies {
  return {
    firstUs: [...(earlier?.firstUs ?? []), ...latencies.firstUs],
    confirmedUs: [...(earlier?.confirmedUs ?? []), ...latencies.confirmedUs],
  };
}

function weakOnes(latenciesUs: readonly number[], { latencies }: Sampled): number[] {
  const usualUs = lowerQuartile(latencies.confirmedUs);
  return latenciesUs.filter((latencyUs) => isWeak(latencyUs, usualUs));
}

/** Whether these requests are enough, and slow enough, to make the whole sample slow. */
function weighsIn(weakUs: readonly number[], requests: number, { latencies }: Sampled): boolean {
  const usualUs = lowerQuartile(latencies.confirmedUs);
  const addedShare = (sum(weakUs) - weakUs.length * usualUs) / (requests * usualUs);
  return weakUs.length >= LEAST_WEAK_REQUESTS && Math.log1p(addedShare) > HEALTHY_SHIFT.generation;
}

/** Whether weak requests, still slow when reread, make the data slow. Its other requests serve as the reference. */
function hasWeakRequests(subject: Sampled): boolean {
  const { firstUs, confirmedUs } = requestsOf(subject);
  const weakUs = weakOnes(confirmedUs, subject);
  return weighsIn(weakUs, confirmedUs.length, subject) && doesRepeat(weakOnes(firstUs, subject).length, weakUs.length);
}

/**
 * Whether the data was slow on its first read and fast on the next. Whatever the fastest other data gains from
 * rereading is discounted, since that comes from a cache or from load that has passed.
 */
function isCuredByReading(
  subject: Profile,
  fastest: Profile | undefined,
  references: readonly Profile[],
  nowMs: number,
): boolean {
  if (fastest && fastest.gain > HEALTHY_SHIFT.generation && isSurelyYoung(fastest.age, nowMs)) return false;
  if (subject.gain - subject.margin - Math.max(0, fastest?.gain ?? 0) > HEALTHY_SHIFT.generation) return true;
  // If only some pages are weak, use a binomial test: are first reads slow far more often than the references'?
  const { firstUs, confirmedUs } = requestsOf(subject);
  const weakUs = weakOnes(firstUs, subject);
  // Doubling the latencies halves the limit, so a request that only just fell under it does not count as cured.
  const stillSlow = weakOnes(
    confirmedUs.map((latencyUs) => 2 * latencyUs),
    subject,
  );
  if (!weighsIn(weakUs, firstUs.length, subject) || doesRepeat(weakUs.length, stillSlow.length)) return false;
  const others = references.map((other) => ({ other, ...requestsOf(other) }));
  const hits = sum(others.map(({ other, firstUs }) => weakOnes(firstUs, other).length));
  // Add two hits and two misses (Agresti and Coull), since the references' rate is itself an estimate.
  const rate = (hits + 2) / (sum(others.map(({ firstUs }) => firstUs.length)) + 4);
  return binomialTail(weakUs.length, firstUs.length, rate) < CURE.chance;
}
