import { GIB, KIB, round } from '../../model/units.js';
import { latinHypercubeOf } from '../../stats/design.js';
import type { Random } from '../../stats/random.js';

function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index + 1);
}

function orders(digits: string): string[] {
  return digits ? [...digits].flatMap((first) => orders(digits.replace(first, '')).map((rest) => first + rest)) : [''];
}

const BITMAPS = upTo(16).map((number) => (number - 1).toString(2).padStart(4, '0'));

/** Table 1 of He et al., FAST '15, under its names. Sizes are in bytes. */
export const FACTORS = {
  DiskSize: upTo(7).map((step) => 2 ** (step - 1) * GIB),
  UsedRatio: [0, 0.2, 0.4, 0.6],
  FreeSpaceLayout: upTo(6),
  CPUCount: [1, 2],
  FileSize: upTo(32).map((step) => step * 8 * KIB),
  ChunkCount: [4],
  InternalDensity: upTo(10).map((step) => round(step / 5, 1)),
  ChunkOrder: orders('0123'),
  Fsync: BITMAPS,
  Sync: BITMAPS.filter((bits) => bits.endsWith('1')),
  FileCount: [1, 2],
  DirectorySpan: upTo(12),
};

export type FactorName = keyof typeof FACTORS;
export type Treatment = { [Name in FactorName]: (typeof FACTORS)[Name][number] };

export function latinHypercube(runs: number, random: Random): Treatment[] {
  return latinHypercubeOf<unknown>(FACTORS, runs, random) as Treatment[];
}
