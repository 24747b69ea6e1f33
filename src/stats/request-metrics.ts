import type { Histogram } from '../model/reading.js';
import type { Requests } from '../model/requests.js';
import { round } from '../model/units.js';
import { histogramOfSorted } from './histogram.js';
import { quantileOfSorted, sum } from './summary.js';

interface RequestMetrics {
  bytes: number;
  throughput_mb_per_s: number;
  latency_mean_us: number;
  latency_p50_us: number;
  latency_p99_us: number;
  requests_in_flight: number;
  request_size_bytes: number;
  overlap_imbalance_us: number | undefined;
  latency_histogram: Histogram;
}

/** Needs at least one request. */
export function measureRequests(requests: Requests): RequestMetrics {
  const latenciesUs = new Float64Array(requests.count);
  let bytes = 0;
  for (let row = 0; row < requests.count; row++) {
    latenciesUs[row] = requests.latencyUs.at(row);
    bytes += requests.sizeBytes.at(row);
  }
  latenciesUs.sort();
  // Text captures count whole microseconds, so a lone request can seem to take no time.
  const busyUs = busyTimeUs(requests) || 1;
  const totalLatencyUs = sum(latenciesUs);
  return {
    bytes,
    throughput_mb_per_s: round(bytes / busyUs, 3),
    latency_mean_us: round(totalLatencyUs / requests.count, 1),
    latency_p50_us: round(quantileOfSorted(latenciesUs, 0.5), 1),
    latency_p99_us: round(quantileOfSorted(latenciesUs, 0.99), 1),
    requests_in_flight: round(totalLatencyUs / busyUs, 2),
    request_size_bytes: Math.round(bytes / requests.count),
    overlap_imbalance_us: overlapImbalanceUs(requests),
    latency_histogram: histogramOfSorted(latenciesUs),
  };
}

/** The time in which at least one request was in flight. `onRequest` gets the part that each request adds. */
export function busyTimeUs(requests: Requests, onRequest?: (row: number, addedUs: number) => void): number {
  let busyUs = 0;
  let busyUntilUs = Number.NEGATIVE_INFINITY;
  for (let row = 0; row < requests.count; row++) {
    const completedUs = requests.completedUs(row);
    const addedUs = Math.max(0, completedUs - Math.max(busyUntilUs, requests.issuedUs.at(row)));
    busyUs += addedUs;
    busyUntilUs = Math.max(busyUntilUs, completedUs);
    onRequest?.(row, addedUs);
  }
  return busyUs;
}

/**
 * The mean of Borge's T (thesis, 3.3.1): how unequally a request overlaps the one before it and the one after.
 * It is defined only where requests form a chain, two in flight at a time.
 */
function overlapImbalanceUs(requests: Requests): number | undefined {
  let totalUs = 0;
  let chains = 0;
  for (let row = 1; row < requests.count - 1; row++) {
    const withPreviousUs = requests.completedUs(row - 1) - requests.issuedUs.at(row);
    const withNextUs = requests.completedUs(row) - requests.issuedUs.at(row + 1);
    if (withPreviousUs > 0 && withNextUs > 0 && requests.completedUs(row - 1) <= requests.issuedUs.at(row + 1)) {
      totalUs += Math.abs(withNextUs - withPreviousUs);
      chains++;
    }
  }
  return chains ? round(totalUs / chains, 1) : undefined;
}
