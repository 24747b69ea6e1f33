import { z } from 'zod';
import { readingToJson } from '../formats/reading-json.js';
import { InputError } from '../model/errors.js';
import { FINDING_KINDS } from '../model/finding.js';
import { MODES } from '../model/reading.js';
import type { Store } from '../store/store.js';
import { parseQuery, text, time } from './parameters.js';

const LIMIT = { usual: 1000, most: 10_000 };

function oneOf<const Names extends readonly string[]>(
  names: Names,
): z.ZodOptional<z.ZodEnum<z.util.ToEnum<Names[number]>>> {
  return z.enum(names, `must be one of ${names.join(', ')}`).optional();
}

function wholeNumber(least: number, most: number, expected: string): z.ZodType<number, string> {
  return text
    .regex(/^\d+$/, expected)
    .transform(Number)
    .refine((value) => value >= least && value <= most, expected);
}

const common = {
  host: text.optional(),
  drive: text.optional(),
  file: text.optional(),
  limit: wholeNumber(1, LIMIT.most, `must be a whole number from 1 to ${LIMIT.most}`).default(LIMIT.usual),
};
const NOT_A_CURSOR = 'must be the "next" of an earlier reply';

const findingsQuery = z.strictObject({
  id: text.optional(),
  kind: oneOf(FINDING_KINDS),
  status: oneOf(['active', 'resolved']),
  ...common,
  after: text.optional(),
});

const readingsQuery = z.strictObject({
  mode: oneOf(MODES),
  from: time.optional(),
  to: time.optional(),
  ...common,
  after: wholeNumber(0, Number.MAX_SAFE_INTEGER, NOT_A_CURSOR).optional(),
});

export function listFindings(store: Store, query: unknown): object {
  const { limit, after, ...filter } = parseQuery(findingsQuery, query);
  if (after !== undefined && !store.findings.get(after)) throw new InputError(`after ${NOT_A_CURSOR}`);
  const found = store.findings.matching(filter, after, limit + 1);
  return { findings: found.slice(0, limit), next: found.length > limit ? found[limit - 1]?.id : null };
}

export function listReadings(store: Store, query: unknown): object {
  const { limit, after, from, to, ...filter } = parseQuery(readingsQuery, query);
  if (from !== undefined && to !== undefined && from > to) throw new InputError('from is later than to');
  const found = store.readings.matching({ ...filter, fromMs: from, toMs: to }, after, limit + 1);
  return {
    readings: found.slice(0, limit).map(({ reading }) => readingToJson(reading)),
    next: found.length > limit ? String(found[limit - 1]?.id) : null,
  };
}
