import { COMPARISONS } from './comparisons.js';
import { BUFFERED_ROUNDS, DIRECT_ROUNDS } from './rounds.js';
import type { Rules } from './rules.js';
import type { JudgedMode } from './state.js';

export const RULES: Record<JudgedMode, Rules> = {
  paired: COMPARISONS,
  buffered: BUFFERED_ROUNDS,
  direct: DIRECT_ROUNDS,
};
