import { type Random, shuffled } from './random.js';
import { mean } from './summary.js';

const PERMUTATIONS = 999;

interface Step {
  /** The index of the first value after the step down. */
  index: number;
  drop: number;
  /** The p-value: the chance of a step this clear if the values were in random order. */
  chance: number;
}

function clearestStep(values: readonly number[], minSide: number): { index: number; score: number } {
  const centre = mean(values);
  let [best, excess] = [{ index: minSide, score: Number.NEGATIVE_INFINITY }, 0];
  for (let index = 1; index <= values.length - minSide; index++) {
    excess += (values[index - 1] ?? 0) - centre;
    const score = excess / Math.sqrt(index * (values.length - index));
    if (index >= minSide && score > best.score) best = { index, score };
  }
  return best;
}

/** The clearest step down, by a permutation test of the standardized cumulative sum. Needs `2 * minSide` values. */
export function findStepDown(values: readonly number[], minSide: number, random: Random): Step {
  const { index, score } = clearestStep(values, minSide);
  const asClear = Array.from({ length: PERMUTATIONS }).filter(
    () => clearestStep(shuffled(values, random), minSide).score >= score - 1e-12,
  );
  const drop = mean(values.slice(0, index)) - mean(values.slice(index));
  return { index, drop, chance: (asClear.length + 1) / (PERMUTATIONS + 1) };
}
