import { type Extent, extentFinder } from '../../model/extent.js';
import type { Requests } from '../../model/requests.js';
import { round } from '../../model/units.js';
import { binomialTail } from '../../stats/binomial.js';
import { busyTimeUs } from '../../stats/request-metrics.js';
import { lowerQuartile, mean, median, standardDeviation, sum } from '../../stats/summary.js';

interface ExtentStarts {
  /** 0 if the starts are no slower than the rest. */
  loss: number;
  recoveryRequests?: number;
}

interface Request {
  latencyUs: number;
  /** The time that it added to the read. */
  busyUs: number;
}

/** One read of a file, or a capture of several. */
export interface Pass {
  /** The requests of each extent that has enough of them. */
  byExtent: Request[][];
  busyUs: number;
}

/** With fewer, one slow region or two stalls could pass for a pattern. */
export const MIN_EXTENTS = 4;
export const MIN_REQUESTS_PER_EXTENT = 6;
/** A request cut short by an extent's edge is quick for that reason alone. */
const MIN_SHARE_OF_USUAL_SIZE = 0.75;
/** Recovery lengths vary fivefold between drives, so several lengths of start are tried. */
const START_LENGTHS = [2, 4, 8, 16, 32];
/** An extent's start is slow if its latency is this far above that of the extent's end. */
const SLOW_RATIO = 1.08;
const MIN_SLOW_SHARE = 2 / 3;
/** Of slow starts against fast ones; smaller differences are ties. */
const SIGN_TEST_LEVEL = 1e-4;
/** For few extents, which a sign test cannot decide: Student's t of their log ratios, every one of them slow. */
const MIN_T = { base: 3, perFreedom: 27 };
const MIN_LOSS = 0.005;
/** On a busy host, noise can hide a third of a few slow starts, but hardly of this many. */
const STARTS_TO_CLEAR = 40;
/** Load makes a normal request slow, but never a slow one normal. Three to one is the lower quartile. */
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

/** The same, from the starts of several reads together. */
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
  // The first extent was left out for its ramp, but pays like the others.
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

/** The last quarter, or the last three requests where a slow start has lasted into that quarter. */
function endLatencyUs(extent: readonly Request[]): number {
  const quarterUs = usualLatencyUs(extent.slice(-Math.max(2, extent.length / 4)));
  const lastUs = median(extent.slice(-3).map(({ latencyUs }) => latencyUs));
  return quarterUs > lastUs * SLOW_RATIO ** 2 ? lastUs : quarterUs;
}

/** Undefined if most look slow, but not beyond chance. */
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

/** A read that speeds up from first to last has slow starts too, but they are no slower than the ends before them. */
function isOneSlope(byExtent: readonly Request[][], startLength: number): boolean {
  const jumps = byExtent
    .slice(1)
    .map((extent, index) => startLatencyUs(extent, startLength) / endLatencyUs(byExtent[index] ?? []));
  return median(jumps) < SLOW_RATIO;
}

/** The split that best separates slow requests from normal ones. They vote, so that a stall counts no more than any. */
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

/** A mean, since overlapping requests share their time unevenly, with stalls held to twice the median latency. */
function typicalBusyUs(requests: readonly Request[]): number {
  const limitUs = 2 * median(requests.map(({ latencyUs }) => latencyUs));
  return mean(requests.map(({ busyUs }) => Math.min(busyUs, limitUs)));
}
