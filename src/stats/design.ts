import { groupBy } from './curves.js';
import { type Random, shuffled } from './random.js';
import { clamp, mean, sum } from './summary.js';

/** One factor's column of a Latin hypercube: one draw from each of `runs` equal strata of its levels, shuffled. */
function stratified<Level>(levels: readonly Level[], runs: number, random: Random): Level[] {
  const draws = Array.from(
    { length: runs },
    (_, stratum) => levels[Math.floor(((stratum + random()) / runs) * levels.length)] as Level,
  );
  return shuffled(draws, random);
}

/** A Latin hypercube design: `runs` combinations of the factors' levels, using each level about equally often. */
export function latinHypercubeOf<Level>(
  factors: Record<string, readonly Level[]>,
  runs: number,
  random: Random,
): Record<string, Level>[] {
  const columns = Object.entries(factors).map(([name, levels]) => [name, stratified(levels, runs, random)] as const);
  return Array.from({ length: runs }, (_, run) =>
    Object.fromEntries(columns.map(([name, column]) => [name, column[run] as Level])),
  );
}

/**
 * The share of the responses' variance that a factor's level explains (first-order sensitivity), as the correlation
 * between two runs at one level. The variance of the levels' means would credit a factor for merely having many levels.
 */
export function sensitivity(observations: readonly [level: unknown, response: number][]): number {
  const centre = mean(observations.map(([, response]) => response));
  const squaresOf = (offsets: readonly number[]): number => sum(offsets.map((offset) => offset ** 2));
  const groups = [...groupBy(observations, ([level]) => level).values()].map((group) =>
    group.map(([, response]) => response - centre),
  );
  const shared = groups
    .filter(({ length }) => length > 1)
    .map((group) => (sum(group) ** 2 - squaresOf(group)) / (group.length - 1));
  return clamp(sum(shared) / squaresOf(groups.flat()) || 0, 0, 1);
}
