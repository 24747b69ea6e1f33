import type { Mode } from '../model/reading.js';

/** A key that is absent matches anything, and one that is null matches readings without that column. */
export interface ReadingFilter {
  host?: string | null;
  drive?: string | null;
  file?: string;
  mode?: Mode;
  firmware?: string;
  fromMs?: number;
  toMs?: number;
}

/** An SQL condition on a table's `json` column, with a named parameter for each key. */
export function conditionsOf<Filter extends object>(
  filter: Filter,
  keys = ['host', 'drive', 'file', 'mode', 'firmware'] as (keyof Filter & string)[],
): string {
  const given = keys.filter((key) => filter[key] !== undefined);
  return given.map((key) => `json ->> '${key}' IS :${key}`).join(' AND ') || 'true';
}

/** The parameters of a query that has `BETWEEN :fromMs AND :toMs`. */
export function withPeriod(filter: ReadingFilter): ReadingFilter {
  return { ...filter, fromMs: filter.fromMs ?? Number.MIN_SAFE_INTEGER, toMs: filter.toMs ?? Number.MAX_SAFE_INTEGER };
}
