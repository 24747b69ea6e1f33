import { type IntrinsicFinding, SEVERITY_OF_KIND } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { formatPercent, plural } from '../../model/units.js';
import { median, pushRecent } from '../../stats/summary.js';
import { findingId, type Ledger } from '../ledger.js';

/** A file's latest reads in which extent starts could be measured. */
export type IntrinsicHistory = { timeMs: number; loss: number; recoveryRequests: number }[];

/**
 * A finding needs slow extent starts in three of the last eight reads. One read is not enough: its test has a false
 * positive rate of 1 in 10,000, and a drive is read 60,000 times a year.
 */
const READS = { kept: 8, toRaise: 3 };

export const CANNOT_JUDGE = 'cannot be judged: too few extents of several requests each, or too much noise';

type Description = Pick<IntrinsicFinding, 'kind' | 'severity' | 'file' | 'loss' | 'recovery_requests' | 'summary'>;

function describe(file: string | undefined, loss: number, recoveryRequests: number): Description {
  const summary =
    `${file ?? 'The file'} loses ${formatPercent(loss)} of its throughput ` +
    `to slow extent starts, each lasting about ${plural(recoveryRequests, 'request')}.`;
  return {
    kind: 'intrinsic',
    severity: SEVERITY_OF_KIND.intrinsic,
    file,
    loss,
    recovery_requests: recoveryRequests,
    summary,
  };
}

export function isEnoughReads(history: IntrinsicHistory): boolean {
  return history.length >= READS.toRaise;
}

export function observeExtentStarts(history: IntrinsicHistory, reading: Reading, ledger: Ledger): void {
  const { time: timeMs, extent_start_loss: loss, recovery_requests: recoveryRequests = 0, file } = reading;
  if (loss === undefined) return;
  pushRecent(history, { timeMs, loss, recoveryRequests }, READS.kept);
  const slow = history.filter((read) => read.loss > 0);
  if (!slow[0]) ledger.resolve(reading, 'intrinsic', file);
  else if (slow.length >= READS.toRaise) {
    const length = Math.round(median(slow.map((read) => read.recoveryRequests)));
    ledger.report(reading, slow[0].timeMs, describe(file, median(slow.map((read) => read.loss)), length));
  }
  const isRecovering = history.slice(-READS.toRaise).every((read) => read.loss === 0);
  ledger.noteRecovering(reading, 'intrinsic', file, isRecovering);
}

/** The finding from one read or capture, which has no history behind it. */
export function singleReadFinding(read: Partial<Reading>, time: string | null): IntrinsicFinding[] {
  const { host = null, drive = null, file, extent_start_loss: loss, recovery_requests: length = 0 } = read;
  if (!loss) return [];
  const id = findingId('intrinsic', host, drive, file, time);
  return [{ id, host, drive, status: 'active', onset: time, detected_at: time, ...describe(file, loss, length) }];
}
