// What the `alerts` commands and the daemon leave for each other in the store.
import type { Note } from '../../store/note.js';
import { noteNamed } from '../../store/note.js';

export interface TrialResult {
  requestedMs: number;
  /** Null if the destination accepted it. */
  error: string | null;
}

export const TRIAL_REQUEST_NOTE = noteNamed<number>('alert trial');

export function trialResultNote(destinationId: string): Note<TrialResult> {
  return noteNamed(`alert trial ${destinationId}`);
}
