import { hasFlag, type Reading } from '../../model/reading.js';
import { MIB } from '../../model/units.js';
import { ascending, median, medianOfSorted, pushRecent, quantileOfSorted } from '../../stats/summary.js';

/** A pulse stalls if its slowest request takes over `tailRatio` times the usual, or its throughput falls by `loss`. */
export type Threshold = { tailRatio: number } | { loss: number };

/**
 * Neither a drive's stalls nor its host's own delays have a size that is known beforehand, so every size is tried: from
 * twice the usual request to 256 times, in steps of 26%. Throughput serves a series that has no latencies.
 */
export const THRESHOLDS: readonly Threshold[] = [
  ...Array.from({ length: 22 }, (_, step) => ({ tailRatio: 2 ** (1 + step / 3) })),
  ...[0.04, 0.08, 0.12, 0.25, 0.5].map((loss) => ({ loss })),
];
/** Heat and drift move throughput by less than this, so lower loss thresholds apply only to pulses with no latency. */
const MIN_LOSS_BESIDE_TAIL = 0.12;

/** What a drive's pulses look like outside episodes. */
export interface PulseNorms {
  seen: number;
  throughputsMbPerS: number[];
  latenciesUs: number[];
  foreignBytes: number[];
  usual?: { throughputMbPerS: number; latencyUs: number; busyAboveBytes: number };
}

/**
 * The norms are medians over the last `window` pulses, which is some hours. They hardly move, so once established they
 * are recomputed only every `refresh` pulses.
 */
const NORM_PULSES = { window: 240, warmUp: 12, refresh: 30 };
/** A pulse is ignored if other programs transferred this much more than usual during it, which explains a stall. */
const BUSY = { timesUsual: 3, sigmas: 4, extraBytes: MIB };
/** The foreign bytes assumed for a pulse that has the `contended` flag but no byte count. */
const CONTENDED_BYTES = 4 * MIB;

export function newPulseNorms(): PulseNorms {
  return { seen: 0, throughputsMbPerS: [], latenciesUs: [], foreignBytes: [] };
}

function foreignBytesOf(pulse: Reading): number {
  return pulse.foreign_bytes ?? (hasFlag(pulse, 'contended') ? CONTENDED_BYTES : 0);
}

export interface Severity {
  /** NaN without latencies. */
  tailRatio: number;
  loss: number;
}

/** How badly a pulse stalled. Undefined if the norms are not known yet, or other programs' I/O interfered. */
export function severityOf({ usual }: PulseNorms, pulse: Reading): Severity | undefined {
  if (!usual || foreignBytesOf(pulse) > usual.busyAboveBytes) return undefined;
  return {
    tailRatio: (pulse.latency_p99_us ?? Number.NaN) / usual.latencyUs,
    loss: 1 - (pulse.throughput_mb_per_s ?? 0) / usual.throughputMbPerS,
  };
}

export function exceeds({ tailRatio, loss }: Severity, threshold: Threshold): boolean {
  if ('tailRatio' in threshold) return tailRatio > threshold.tailRatio;
  return loss > threshold.loss && (Number.isNaN(tailRatio) || threshold.loss >= MIN_LOSS_BESIDE_TAIL);
}

export function learnPulse(norms: PulseNorms, pulse: Reading): void {
  const { window, warmUp, refresh } = NORM_PULSES;
  const latencyUs = pulse.latency_p50_us || pulse.latency_p99_us;
  if (latencyUs) pushRecent(norms.latenciesUs, latencyUs, window);
  pushRecent(norms.throughputsMbPerS, pulse.throughput_mb_per_s ?? 0, window);
  pushRecent(norms.foreignBytes, foreignBytesOf(pulse), window);
  norms.seen++;
  if (norms.seen < warmUp || (norms.seen > 2 * refresh && norms.seen % refresh !== 0)) return;
  const loads = ascending(norms.foreignBytes);
  const loadBytes = medianOfSorted(loads);
  // Estimate σ from the lower half of the distribution, which bursts of load do not affect.
  const sigmaBytes = loadBytes - quantileOfSorted(loads, 0.16);
  norms.usual = {
    throughputMbPerS: median(norms.throughputsMbPerS),
    latencyUs: median(norms.latenciesUs),
    busyAboveBytes: Math.min(BUSY.timesUsual * loadBytes, loadBytes + BUSY.sigmas * sigmaBytes) + BUSY.extraBytes,
  };
}
