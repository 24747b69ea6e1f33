import type { Reading } from '../model/reading.js';

/** Readings with the same time are ordered by these columns, so that the order of the rows never changes a finding. */
export const TIE_BREAKERS = ['drive', 'round', 'file', 'mode'] as const;

export function byTimeThenName(a: Reading, b: Reading): number {
  if (a.time !== b.time) return a.time - b.time;
  const name = TIE_BREAKERS.find((column) => (a[column] ?? '') !== (b[column] ?? ''));
  return name === undefined ? 0 : (a[name] ?? '') < (b[name] ?? '') ? -1 : 1;
}
