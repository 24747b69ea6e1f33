import { type Extent, extentFinder } from '../../model/extent.js';
import type { Requests } from '../../model/requests.js';
import { round } from '../../model/units.js';
import { binomialTail } from '../../stats/binomial.js';
import { busyTimeUs } from '../../stats/request-metrics.js';
import { lowerQuartile, mean, median, standardDeviation, sum } from '../../stats/summary.js';

interface ExtentStarts {
  /** The share of throughput lost to slow extent starts; 0 if the starts are no slower than the rest. */
  loss: number;
  recoveryRequests?: number;
}

interface Request {
  latencyUs: number;
  /** The time that this request added to the drive's busy time, not counting overlap with earlier requests. */
  busyUs: number;
}

/** One read of a file, or a capture of several. */
export interface Pass {
  /** The requests of each extent that has enough of them. */
  byExtent: Request[][];
  busyUs: number;
}

/** With fewer extents, one slow region or two stalls could look like a pattern of slow starts. */
export const MIN_EXTENTS = 4;
export const MIN_REQUESTS_PER_EXTENT = 6;
/** Smaller requests are ignored: one that an extent boundary cuts short is fast merely because it is small. */
const MIN_SHARE_OF_USUAL_SIZE = 0.75;
/** The numbers of requests tried as an extent's start. How long a start stays slow varies fivefold between drives. */
const START_LENGTHS = [2, 4, 8, 16, 32];
/** An extent's start is slow if its latency is this far above that of the extent's end. */
const SLOW_RATIO = 1.08;
const MIN_SLOW_SHARE = 2 / 3;
/** The significance level of the sign test of slow starts against fast ones. Ratios within `SLOW_RATIO` are ties. */
const SIGN_TEST_LEVEL = 1e-4;
/**
 * A sign test cannot reach significance with few extents. If every start is slow, it is enough that Student's t of the
 * log ratios reaches `base + perFreedom / degrees of freedom`.
 */
const MIN_T = { base: 3, perFreedom: 27 };
const MIN_LOSS = 0.005;
/**
 * A result of no loss is trusted after this many extent starts. On a busy host, noise can hide a third of the slow
 * starts in a small sample, but hardly in one this large.
 */
const STARTS_TO_CLEAR = 40;
/**
 * The weights that `recoveryLength` gives to requests. Load can make a normal request slow but never a slow one normal,
 * so a normal request counts three times as much, which amounts to testing the lower quartile.
 */
const VOTES = { slow: 1, normal: -3 };

/**
 * Compares the start of each extent with its own end, so that a file which is slow all over, or in one region,
 * shows nothing. Undefined if the file has too few extents of several requests each, or the answer is in doubt.
 */
export function measureExtentStarts(requests: Requests, extents: readonly Extent[]): ExtentStarts | undefined {
  return judgePasses([passOver(requests, extents)]);
}

/** Whether another read of the file could settle or change the answer. */
export function needsAnotherPass(passes: readonly Pass[]): boolean {
  if (!passes.some(isUsable)) return false;
  const loss = judgePasses(passes)?.loss;
  return loss === undefined || (loss === 0 && sum(passes.map(({ byExtent }) => byExtent.length)) < STARTS_TO_CLEAR);
}

function isUsable({ byExtent }: Pass): boolean {
  return byExtent.length >= MIN_EXTENTS;
}

/** Like `measureExtentStarts`, but pools the extent starts of several reads. */
export function judgePasses(all: readonly Pass[]): ExtentStarts | undefined {
  const passes = all.filter(isUsable);
  if (passes.length === 0) return undefined;
  const byExtent = passes.flatMap((pass) => pass.byExtent);
  const busyUs = sum(passes.map((pass) => pass.busyUs));
  const answers = START_LENGTHS.map((length) => areStartsSlow(byExtent, length));
  const startLength = START_LENGTHS[answers.lastIndexOf(true)];
  if (!startLength) return answers.includes(undefined) ? undefined : { loss: 0 };

  const lengths = byExtent.map((extent) => recoveryLength(extent, startLength));
  const starts = byExtent.flatMap((extent, index) => extent.slice(0, lengths[index]));
  const rests = byExtent.flatMap((extent, index) => extent.slice(lengths[index]));
  // Each read's first extent was excluded because readahead ramps up there. Its start is slow too, so add it back.
  const slowRequests = starts.length * (1 + passes.length / byExtent.length);
  const loss = (slowRequests * (typicalBusyUs(starts) - typicalBusyUs(rests))) / busyUs;
  if (!(loss >= MIN_LOSS)) return { loss: 0 };
  const recoveryRequests = Math.round(median(lengths.filter((length) => length > 0)));
  return { loss: round(Math.min(loss, 0.99), 3), recoveryRequests };
}

export function passOver(requests: Requests, extents: readonly Extent[]): Pass {
  const find = extentFinder(extents, 'physicalBytes');
  const usualBytes = median(Array.from({ length: requests.count }, (_, row) => requests.sizeBytes.at(row)));
  const groups = new Map<Extent, Request[]>();
  const lastPass = new Map<Extent, number>();
  const busyUs = busyTimeUs(requests, (row, addedUs) => {
    const addressBytes = requests.addressBytes.at(row);
    const extent = find(addressBytes);
    // Reads of a file's first extent are slow while readahead ramps up, on any drive.
    if (!extent || extent === extents[0] || requests.sizeBytes.at(row) < usualBytes * MIN_SHARE_OF_USUAL_SIZE) return;
    // A capture may hold several reads of the file, and each starts the extent anew.
    const isNewPass = addressBytes < (lastPass.get(extent) ?? 0) - extent.lengthBytes / 2;
    if (isNewPass) groups.set({ ...extent }, groups.get(extent) ?? []);
    if (isNewPass || !groups.has(extent)) groups.set(extent, []);
    groups.get(extent)?.push({ latencyUs: Math.max(1, requests.latencyUs.at(row)), busyUs: addedUs });
    lastPass.set(extent, addressBytes);
  });
  return { byExtent: [...groups.values()].filter(({ length }) => length >= MIN_REQUESTS_PER_EXTENT), busyUs };
}

function usualLatencyUs(requests: readonly Request[]): number {
  return lowerQuartile(requests.map(({ latencyUs }) => latencyUs));
}

function startLatencyUs(extent: readonly Request[], startLength: number): number {
  return usualLatencyUs(extent.slice(0, Math.min(startLength, extent.length / 2)));
}

/**
 * The latency at an extent's end: that of its last quarter, or of its last three requests if a slow start has lasted
 * into that quarter.
 */
function endLatencyUs(extent: readonly Request[]): number {
  const quarterUs = usualLatencyUs(extent.slice(-Math.max(2, extent.length / 4)));
  const lastUs = median(extent.slice(-3).map(({ latencyUs }) => latencyUs));
  return quarterUs > lastUs * SLOW_RATIO ** 2 ? lastUs : quarterUs;
}

/** Whether extents start slower than they end. Undefined if most do, but the result is not significant. */
function areStartsSlow(byExtent: readonly Request[][], startLength: number): boolean | undefined {
  // As many requests from the end as from the start, so that noise is as likely to favour either.
  const logRatios = byExtent.map((extent) =>
    Math.log(startLatencyUs(extent, startLength) / startLatencyUs(extent.toReversed(), startLength)),
  );
  const fast = logRatios.filter((logRatio) => logRatio < -Math.log(SLOW_RATIO)).length;
  const slow = logRatios.filter((logRatio) => logRatio > Math.log(SLOW_RATIO)).length;
  if (slow < MIN_SLOW_SHARE * byExtent.length || isOneSlope(byExtent, startLength)) return false;
  const t = (mean(logRatios) * Math.sqrt(logRatios.length)) / standardDeviation(logRatios);
  if (slow === byExtent.length && t >= MIN_T.base + MIN_T.perFreedom / (slow - 1)) return true;
  return binomialTail(slow, slow + fast, 0.5) < SIGN_TEST_LEVEL || undefined;
}

/**
 * Whether the read simply speeds up from beginning to end. Each extent then starts slower than it ends, but no slower
 * than the previous extent ended.
 */
function isOneSlope(byExtent: readonly Request[][], startLength: number): boolean {
  const jumps = byExtent
    .slice(1)
    .map((extent, index) => startLatencyUs(extent, startLength) / endLatencyUs(byExtent[index] ?? []));
  return median(jumps) < SLOW_RATIO;
}

/**
 * How many requests at the start of an extent are slow: the split that best separates slow requests from normal ones.
 * Each request casts a fixed vote, so a long stall counts no more than any other slow request.
 */
function recoveryLength(extent: readonly Request[], startLength: number): number {
  const [startUs, endUs] = [startLatencyUs(extent, startLength), endLatencyUs(extent)];
  const thresholdUs = Math.max(Math.sqrt(startUs * endUs), endUs * Math.sqrt(SLOW_RATIO));
  let [votes, bestVotes, bestLength] = [0, 0, 0];
  for (const [index, { latencyUs }] of extent.entries()) {
    votes += latencyUs > thresholdUs ? VOTES.slow : VOTES.normal;
    if (votes > bestVotes) [bestVotes, bestLength] = [votes, index + 1];
  }
  return bestLength;
}

/**
 * The mean busy time per request, with stalls capped at twice the median latency. It is a mean and not a median because
 * overlapping requests share the busy time unevenly.
 */
function typicalBusyUs(requests: readonly Request[]): number {
  const limitUs = 2 * median(requests.map(({ latencyUs }) => latencyUs));
  return mean(requests.map(({ busyUs }) => Math.min(busyUs, limitUs)));
}
