import type { FileHandle } from 'node:fs/promises';
import type { Reading } from '../../model/reading.js';
import type { SurveyState } from '../../model/survey.js';
import type { Population, Reference, Spot } from '../../probe/survey/population.js';
import type { SliceOutcome } from '../../probe/survey/slice.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';

/** What the survey needs of a watched folder or device. */
export interface SurveySource {
  /** The value of the `file` column in the readings that record this source's slices. */
  name: string;
  /** The monitor of the drive that holds the source, or undefined if that drive is not known. */
  monitor(): DriveMonitor | undefined;
  /** Why it cannot be surveyed at all, if that is so. */
  obstacle(): { state: Exclude<SurveyState, 'learning' | 'measured'>; reason: string } | undefined;
  /** Sentences for `status` about the data that the survey's estimate does not cover. */
  limits(): string[];
  /** Waits up to `waitMs` until there is data to sample, and returns whether there is. */
  isReady(waitMs: number): Promise<boolean>;
  /** Opens what one slice needs, and closes it after `work`. */
  use(
    work: (population: Population, references: readonly Reference[]) => Promise<SliceOutcome>,
  ): Promise<SliceOutcome | undefined>;
  reopen(spot: Spot): Promise<FileHandle>;
  /** A new survey reading for `name`, with the descriptive columns filled in and no measurements. */
  describe(name: string): Reading;
}
