import { describeRanges, isRangeName, rangeNamed } from '../model/range.js';
import { isDriveFault, isReference, isRoundMode, type Mode, type Reading } from '../model/reading.js';
import type { Ledger } from './ledger.js';

export interface Failures {
  /** For each mode in which the file has failed, the good reads still needed to clear it. */
  needed: Map<Mode, number>;
  /** How many times the file's finding has been cleared. */
  clearances: number;
}

/**
 * The good reads that clear an error, enough to cover the whole file five times. A pulse or comparison covers a
 * sixteenth of a file, or a quarter of a reference. The survey retries the failed block itself, so it needs five.
 */
const READS_TO_CLEAR = { round: 5, sample: 80, reference: 20 };
/**
 * Each relapse multiplies the good reads needed, up to weeks of hourly rounds, so that an intermittent error does not
 * raise a new finding every time.
 */
const RELAPSE = { factor: 10, counted: 2 };

export function newFailures(): Failures {
  return { needed: new Map(), clearances: 0 };
}

export function observeFailures(failures: Failures, reading: Reading, ledger: Ledger): void {
  const { error, file, mode } = reading;
  const { needed } = failures;
  if (error && isDriveFault(error)) {
    const reads =
      READS_TO_CLEAR[isRoundMode(mode) || mode === 'survey' ? 'round' : isReference(reading) ? 'reference' : 'sample'];
    needed.set(mode, reads * RELAPSE.factor ** Math.min(failures.clearances, RELAPSE.counted));
    const what = file && isRangeName(file) ? describeRanges([rangeNamed(file)]) : file;
    const summary = `A read of ${what} ${error === 'timeout' ? 'did not return' : `failed with ${error}`}.`;
    ledger.report(reading, reading.time, { kind: 'unreadable', file, loss: 1, error, summary });
    return;
  }
  if (error || needed.size === 0) return;
  for (const [failed, left] of needed) {
    // A whole-file direct read counts for every mode: it covers all their blocks, and continues for a file in use.
    const worthOfRound = isRoundMode(failed) ? 1 : READS_TO_CLEAR.sample / READS_TO_CLEAR.round;
    const worth = failed === mode ? 1 : mode === 'direct' ? worthOfRound : 0;
    if (left > worth) needed.set(failed, left - worth);
    else needed.delete(failed);
    if (worth > 0) ledger.noteRecovering(reading, 'unreadable', file, true);
  }
  if (needed.size > 0) return;
  failures.clearances++;
  ledger.resolve(reading, 'unreadable', file);
}

/** Rewritten data lies in other flash cells, so one good read is enough to clear an earlier error. */
export function noteNewData({ needed }: Failures): void {
  for (const mode of needed.keys()) needed.set(mode, 1);
}
