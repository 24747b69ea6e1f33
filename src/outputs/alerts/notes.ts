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
