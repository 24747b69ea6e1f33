import type { FileHandle } from 'node:fs/promises';
import type { Reading } from '../../model/reading.js';
import type { SurveyState } from '../../model/survey.js';
import type { Population, Reference, Spot } from '../../probe/survey/population.js';
import type { SliceOutcome } from '../../probe/survey/slice.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';

/** What the survey needs of a watched folder or device. */
export interface SurveySource {
  /** For the `file` column of its slices. */
  name: string;
  /** The drive that it is on, while it can be reached. */
  monitor(): DriveMonitor | undefined;
  /** Why it cannot be surveyed at all, if that is so. */
  obstacle(): { state: Exclude<SurveyState, 'learning' | 'measured'>; reason: string } | undefined;
  /** What an estimate leaves out. */
  limits(): string[];
  /** Waits until there is something to draw from, for `waitMs` at most. */
  isReady(waitMs: number): Promise<boolean>;
  /** Opens what one slice needs, and closes it after `work`. */
  use(
    work: (population: Population, references: readonly Reference[]) => Promise<SliceOutcome>,
  ): Promise<SliceOutcome | undefined>;
  reopen(spot: Spot): Promise<FileHandle>;
  /** The columns of a reading that say when, what and how. */
  describe(name: string): Reading;
}
