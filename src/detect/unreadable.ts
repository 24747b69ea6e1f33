import { isDriveFault, type Mode, type Reading } from '../model/reading.js';
import type { Ledger } from './ledger.js';

export interface Failures {
  /** For each mode in which the file has failed, the good reads still needed to clear it. */
  needed: Map<Mode, number>;
  /** How often it has been cleared. */
  clearances: number;
}

/** A pulse covers a sixteenth of its file, so it takes longer to come back to the bad block. */
const READS_TO_CLEAR = { round: 5, pulse: 80 };
/** Each relapse multiplies the wait, up to weeks of hourly rounds, so that an error which comes and goes is not news each time. */
const RELAPSE = { factor: 10, counted: 2 };

export function newFailures(): Failures {
  return { needed: new Map(), clearances: 0 };
}

export function observeFailures(failures: Failures, reading: Reading, ledger: Ledger): void {
  const { error, file, mode } = reading;
  const { needed } = failures;
  if (error && isDriveFault(error)) {
    const reads = mode === 'pulse' ? READS_TO_CLEAR.pulse : READS_TO_CLEAR.round;
    needed.set(mode, reads * RELAPSE.factor ** Math.min(failures.clearances, RELAPSE.counted));
    const summary = `A read of ${file} ${error === 'timeout' ? 'did not return' : `failed with ${error}`}.`;
    ledger.report(reading, reading.time, { kind: 'unreadable', file, loss: 1, error, summary });
    return;
  }
  const left = needed.get(mode);
  if (error || left === undefined) return;
  if (left > 1) needed.set(mode, left - 1);
  else needed.delete(mode);
  if (needed.size > 0) return;
  failures.clearances++;
  ledger.resolve(reading, 'unreadable', file);
}

/** New data lies in other cells, so one good read of it will do. */
export function noteNewData({ needed }: Failures): void {
  for (const mode of needed.keys()) needed.set(mode, 1);
}
