import type { Finding } from '../../model/finding.js';
import type { Store } from '../../store/store.js';
import { isMuchWorse } from './policy.js';

// What the `alerts` commands and the daemon leave for each other in the store.

export interface TrialResult {
  requestedMs: number;
  /** Null if the destination accepted it. */
  error: string | null;
}

export const TRIAL_REQUEST_NOTE = 'alert trial';

export function trialResultNote(destinationId: string): string {
  return `alert trial ${destinationId}`;
}

export function acknowledge(store: Store, { id, loss }: Finding): void {
  store.setNote(`acknowledged ${id}`, { loss });
}

/** An acknowledgement lapses for good once the finding has got much worse, or has resolved. */
export function isAcknowledged(store: Store, { id, loss, status }: Finding): boolean {
  const acknowledged = store.note<{ loss: number } | null>(`acknowledged ${id}`);
  if (!acknowledged) return false;
  if (status === 'active' && !isMuchWorse(acknowledged.loss, loss)) return true;
  store.setNote(`acknowledged ${id}`, null);
  return false;
}
