import { ascending, pushRecent, quantileOfSorted } from '../stats/summary.js';

/** Decides when a slow read is also sent to another replica, and to which. Replicas are identified by their index. */
export interface Policy {
  /** How long a read of `replica` may take before it is hedged to `other`. */
  delayMs(replica: number, other: number): number;
  onRead?(): void;
  onLatency?(replica: number, ms: number): void;
  onHedge?(replica: number, hasWon: boolean): void;
}

const STATIC_MS = 100;
const SMART = { factor: 3, percentile: 0.95, reads: 20 };
/**
 * Once the other replicas have not been timed for this many reads, their latencies are stale. The hedging delay is then
 * capped at `STATIC_MS`.
 */
const STALE_READS = 100;
const MAX_BACKOFF_READS = 1024;
/**
 * During its back-off, a replica is still hedged to if a read lasts `factor` times the normal hedging delay, and at
 * least `leastMs`.
 */
const LAST_RESORT = { factor: 10, leastMs: 1000 };

export const NO_HEDGING: Policy = { delayMs: () => Number.POSITIVE_INFINITY };
export const STATIC_HEDGING: Policy = { delayMs: () => STATIC_MS };

/**
 * Hedges a read that takes three times the 95th percentile of the other replicas' recent latencies, and backs off
 * exponentially from a replica whose hedges lose (section 4.4.2 of Borge's thesis).
 */
export function smartHedging(count: number): Policy {
  const replicas = Array.from({ length: count }, () => ({
    latenciesMs: [] as number[],
    backoffReads: 0,
    restsUntil: 0,
  }));
  let reads = 0;
  const timedAt: number[] = replicas.map(() => 0);
  return {
    delayMs(replica: number, other: number): number {
      const othersMs = replicas.flatMap(({ latenciesMs }, at) => (at === replica ? [] : latenciesMs));
      const usualMs =
        othersMs.length > 0 ? SMART.factor * quantileOfSorted(ascending(othersMs), SMART.percentile) : STATIC_MS;
      const isStale = timedAt.every((read, at) => at === replica || reads - read > STALE_READS);
      const thresholdMs = isStale ? Math.min(usualMs, STATIC_MS) : usualMs;
      const isResting = reads <= (replicas[other]?.restsUntil ?? 0);
      return isResting ? Math.max(LAST_RESORT.leastMs, LAST_RESORT.factor * thresholdMs) : thresholdMs;
    },
    onRead(): void {
      reads++;
    },
    onLatency(replica: number, ms: number): void {
      timedAt[replica] = reads;
      pushRecent(replicas[replica]?.latenciesMs ?? [], ms, SMART.reads);
    },
    onHedge(replica: number, hasWon: boolean): void {
      const state = replicas[replica];
      // A loss during a back-off is ignored, so that several concurrent hedges that all lose double it only once.
      if (!state || (!hasWon && reads <= state.restsUntil)) return;
      state.backoffReads = hasWon ? 0 : Math.min(MAX_BACKOFF_READS, 2 * state.backoffReads || 1);
      state.restsUntil = hasWon ? 0 : reads + state.backoffReads;
    },
  };
}
