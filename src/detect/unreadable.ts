import { isDriveFault, type Mode, type Reading } from '../model/reading.js';
import type { Ledger } from './ledger.js';

/** For each mode in which a file has failed, the good reads still needed to clear it. */
export type Failures = Map<Mode, number>;

/** A pulse covers a sixteenth of its file, so it takes longer to come back to the bad block. */
const READS_TO_CLEAR = { round: 2, pulse: 32 };

export function observeFailures(failures: Failures, reading: Reading, ledger: Ledger): void {
  const { error, file, mode } = reading;
  if (error && isDriveFault(error)) {
    failures.set(mode, mode === 'pulse' ? READS_TO_CLEAR.pulse : READS_TO_CLEAR.round);
    const summary = `A read of ${file} ${error === 'timeout' ? 'did not return' : `failed with ${error}`}.`;
    ledger.report(reading, reading.time, { kind: 'unreadable', file, loss: 1, error, summary });
    return;
  }
  const needed = failures.get(mode);
  if (error || needed === undefined) return;
  if (needed > 1) failures.set(mode, needed - 1);
  else failures.delete(mode);
  if (failures.size === 0) ledger.resolve(reading, 'unreadable', file);
}
