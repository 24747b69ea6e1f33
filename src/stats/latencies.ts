import { lowerQuartile, mean, median } from './summary.js';

/** The times of the same requests, in file order. */
export interface Latencies {
  firstUs: number[];
  /** The fastest of up to three reads, for a request that looked slow; otherwise the first. */
  confirmedUs: number[];
}

/** With fewer requests in a part, load could delay three quarters of them and so raise its lower quartile. */
const REQUESTS_PER_PART = 8;

function partsOf(latenciesUs: readonly number[], most = Number.POSITIVE_INFINITY): number[][] {
  const parts = Math.max(1, Math.min(most, Math.floor(latenciesUs.length / REQUESTS_PER_PART)));
  const edge = (part: number): number => Math.round((part * latenciesUs.length) / parts);
  return Array.from({ length: parts }, (_, part) => latenciesUs.slice(edge(part), edge(part + 1)));
}

/** The mean of each part's lower quartile, so that load does not count and a slow part does. */
export function unqueuedOf(latenciesUs: readonly number[]): number {
  return mean(partsOf(latenciesUs).map(lowerQuartile));
}

/**
 * The larger of the confirmed mean, which reveals a few weak requests, and the unqueued latency of first reads, which
 * reveals data that is slow only until it is read once.
 */
export function typicalOf({ firstUs, confirmedUs }: Latencies): number {
  return Math.max(mean(confirmedUs), unqueuedOf(firstUs));
}

/** The median of the slowest quarter of the file, or the mean of the whole if that is more. */
export function slowestPartOf(latenciesUs: readonly number[]): number {
  return Math.max(mean(latenciesUs), ...partsOf(latenciesUs, 4).map(median));
}
