import { DAY_MS, GIB, HOUR_MS, KIB, MIB, MINUTE_MS, SECOND_MS, TIB } from '../model/units.js';

const DURATION_UNITS_MS = new Map(
  Object.entries({
    ms: 1,
    s: SECOND_MS,
    m: MINUTE_MS,
    min: MINUTE_MS,
    h: HOUR_MS,
    d: DAY_MS,
    w: 7 * DAY_MS,
    y: 365 * DAY_MS,
  }),
);
const SIZE_UNITS_BYTES = new Map(
  Object.entries({
    b: 1,
    kb: 1e3,
    mb: 1e6,
    gb: 1e9,
    tb: 1e12,
    kib: KIB,
    mib: MIB,
    gib: GIB,
    tib: TIB,
    k: KIB,
    m: MIB,
    g: GIB,
    t: TIB,
  }),
);

function parseQuantity(text: string, units: Map<string, number>): number | undefined {
  if (!/^\s*(\d+(\.\d+)?\s*[a-z%]+\s*)+$/i.test(text)) return undefined;
  let total = 0;
  for (const [, count, unit = ''] of text.toLowerCase().matchAll(/([\d.]+)\s*([a-z%]+)/g)) {
    total += Number(count) * (units.get(unit) ?? Number.NaN);
  }
  return Number.isFinite(total) ? total : undefined;
}

/** `20s`, `14d`, `1h30m`. */
export function parseDurationMs(text: string): number | undefined {
  return parseQuantity(text, DURATION_UNITS_MS);
}

/** `256MiB`, `1GB`. */
export function parseSizeBytes(text: string): number | undefined {
  return parseQuantity(text, SIZE_UNITS_BYTES);
}

/** `1%` gives 0.01. */
export function parseFraction(text: string): number | undefined {
  return parseQuantity(text, new Map([['%', 0.01]]));
}
