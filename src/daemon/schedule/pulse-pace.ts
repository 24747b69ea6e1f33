import { isEpisode } from '../../detect/temporal/cusum.js';
import { addPulse, newEpisodeFinder } from '../../detect/temporal/episodes.js';
import { isUsable, type Reading } from '../../model/reading.js';
import { DAY_MS, GIB, HOUR_MS, MIB, SECOND_MS } from '../../model/units.js';
import { WAKE_UP_BYTES } from '../../probe/readers/builtin.js';
import { Budget } from '../drives/io-budget.js';

/** How much a pulse reads, and when. */
export interface PulsePace {
  bytes: number;
  /** The bytes that pulses read in a day without stalls, and the most that they can read in any day. */
  bytesPerDay: number;
  maxBytesPerDay: number;
  /**
   * The time from the start of a pulse to the start of the next. Call it once for each, with its reading if it gave
   * one.
   */
  nextGapMs(pulse: Reading | undefined): number;
}

const FIXED_BYTES = 16 * MIB;
/**
 * The default pace. The shorter episodes in the thesis last 90 s, so they span about two pulses, at least one of which
 * stalls nine times in ten.
 */
const AUTO = { bytes: 8 * MIB, everyMs: 50 * SECOND_MS, maxBytesPerDay: 19 * GIB };
/** The gaps after a stall. Quick pulses confirm an episode while it lasts, and slower ones suffice to find its end. */
const QUICK_MS = { toConfirm: 7 * SECOND_MS, toFollow: 20 * SECOND_MS };
/** Pulses speed up once a CUSUM has this much evidence, which one stall gives if under one pulse in 15 is that slow. */
const SUSPECT_EVIDENCE = 2.4;
/** Pulses vary by this share of their interval either way, so that they cannot fall into step with another rhythm. */
const JITTER = 0.2;

export function pulsePace(setting: number | 'auto', random = Math.random, clockMs?: () => number): PulsePace {
  const jittered = (gapMs: number): number => gapMs * (1 + JITTER * (2 * random() - 1));
  if (setting !== 'auto') {
    const maxBytesPerDay = (DAY_MS / setting) * (FIXED_BYTES + WAKE_UP_BYTES);
    return { bytes: FIXED_BYTES, bytesPerDay: maxBytesPerDay, maxBytesPerDay, nextGapMs: () => jittered(setting) };
  }
  const finder = newEpisodeFinder();
  // This budget enforces `maxBytesPerDay`: each pulse costs the time in which that rate earns its bytes. The cost
  // allows for the extra hour that a budget can save up and spend within a day.
  const budget = new Budget(1, clockMs);
  const costMs = ((DAY_MS + HOUR_MS) * (AUTO.bytes + WAKE_UP_BYTES)) / AUTO.maxBytesPerDay;
  return {
    bytes: AUTO.bytes,
    bytesPerDay: (DAY_MS / AUTO.everyMs) * (AUTO.bytes + WAKE_UP_BYTES),
    maxBytesPerDay: AUTO.maxBytesPerDay,
    nextGapMs(pulse) {
      if (pulse) budget.spend(costMs);
      if (!pulse || !isUsable(pulse)) return jittered(AUTO.everyMs);
      addPulse(finder, pulse);
      const runs = finder.cusums.flatMap(({ run }) => run ?? []);
      let gapMs = AUTO.everyMs;
      if (runs.some(isEpisode)) gapMs = QUICK_MS.toFollow;
      else if (runs.some(({ evidence }) => evidence >= SUSPECT_EVIDENCE)) gapMs = QUICK_MS.toConfirm;
      return Math.max(jittered(gapMs), budget.msUntil(costMs));
    },
  };
}
