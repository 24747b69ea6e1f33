import { addCounters, countersBetween, type DiskCounters } from '../formats/diskstats.js';
import type { Reading } from '../model/reading.js';
import { round, SECOND_MS } from '../model/units.js';

/** The kernel counts whole milliseconds, which say little about a handful of requests. */
const MIN_REQUESTS_FOR_LATENCY = 20;
const MIN_OBSERVED_MS = SECOND_MS;

/** Adds up a drive's own workload, leaving out the times when the monitor uses the drive. */
export class Workload {
  /** The share of the last period in which the drive was busy with other programs. */
  busyShare = 0;
  readonly #readCounters: () => DiskCounters | undefined;
  readonly #clockMs: () => number;
  #since: { counters: DiskCounters; ms: number } | undefined;
  #total: DiskCounters | undefined;
  #observedMs = 0;

  constructor(readCounters: () => DiskCounters | undefined, clockMs = (): number => performance.now()) {
    this.#readCounters = readCounters;
    this.#clockMs = clockMs;
    this.resume();
  }

  suspend(): void {
    const [since, now] = [this.#since, this.#readCounters()];
    const change = since && now && countersBetween(since.counters, now);
    this.#since = undefined;
    if (!change) return;
    this.#total = this.#total ? addCounters(this.#total, change) : change;
    this.#observedMs += this.#clockMs() - since.ms;
  }

  resume(): void {
    const counters = this.#readCounters();
    this.#since = counters && { counters, ms: this.#clockMs() };
  }

  /**
   * Returns the workload's figures since the previous result, and resets them. Undefined if too little time was
   * observed.
   */
  take(): Partial<Reading> | undefined {
    if (this.#since) {
      this.suspend();
      this.resume();
    }
    const [total, observedMs] = [this.#total, this.#observedMs];
    if (!total || observedMs < MIN_OBSERVED_MS) return undefined;
    this.#total = undefined;
    this.#observedMs = 0;
    this.busyShare = total.busyMs / observedMs;
    const hasLatency = total.requests >= MIN_REQUESTS_FOR_LATENCY;
    return {
      throughput_mb_per_s: round((total.readBytes + total.writtenBytes) / observedMs / 1000, 3),
      latency_mean_us: hasLatency ? round(((total.readMs + total.writeMs) * 1000) / total.requests, 1) : undefined,
      drive_written_bytes: this.#readCounters()?.writtenBytes,
    };
  }
}
