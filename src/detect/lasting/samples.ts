import { median } from '../../stats/summary.js';
import type { FileHistory, Sample } from './state.js';

export function samplesSince({ samples }: FileHistory, sinceMs: number): Sample[] {
  return samples.filter(({ timeMs }) => timeMs >= sinceMs);
}

/** The median of the values that are defined; undefined if none is. */
export function medianOfKnown(values: readonly (number | undefined)[]): number | undefined {
  const known = values.filter((value) => value !== undefined);
  return known.length > 0 ? median(known) : undefined;
}

export function medianSince(
  file: FileHistory,
  figure: 'slowness' | 'mbPerS' | 'overPeers' | 'overYoung' | 'overAny',
  sinceMs: number,
): number | undefined {
  return medianOfKnown(samplesSince(file, sinceMs).map((sample) => sample[figure]));
}

/** `one - other`, if both are known. */
export function less(one: number | undefined, other: number | undefined): number | undefined {
  return one === undefined || other === undefined ? undefined : one - other;
}

/** A column that is absent or zero gives no signal. */
export function logOf(value: number | undefined): number | undefined {
  return value ? Math.log(value) : undefined;
}
