import { ascending, pushRecent, quantileOfSorted } from '../stats/summary.js';

/** When to hedge, and where to. Replicas are known by their places in the list. */
export interface Policy {
  /** How long a read of `replica` may take before it is hedged to `other`. */
  delayMs(replica: number, other: number): number;
  onRead?(): void;
  onLatency?(replica: number, ms: number): void;
  onHedge?(replica: number, hasWon: boolean): void;
}

const STATIC_MS = 100;
const SMART = { factor: 3, percentile: 0.95, reads: 20 };
/** Latencies from more reads ago than this may lower the threshold, but no longer raise it past the static one. */
const STALE_READS = 100;
const MAX_BACKOFF_READS = 1024;
/** A replica that is backed off from is still tried if a read hangs this many times as long, and at least a second. */
const LAST_RESORT = { factor: 10, leastMs: 1000 };

export const NO_HEDGING: Policy = { delayMs: () => Number.POSITIVE_INFINITY };
export const STATIC_HEDGING: Policy = { delayMs: () => STATIC_MS };

/** Section 4.4.2 of Borge's thesis. */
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
      // Hedges that were under way together lose together, and count once.
      if (!state || (!hasWon && reads <= state.restsUntil)) return;
      state.backoffReads = hasWon ? 0 : Math.min(MAX_BACKOFF_READS, 2 * state.backoffReads || 1);
      state.restsUntil = hasWon ? 0 : reads + state.backoffReads;
    },
  };
}
