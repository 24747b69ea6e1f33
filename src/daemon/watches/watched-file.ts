import type { Mode } from '../../model/reading.js';
import type { FileRecord, TrackedFile } from '../../model/tracked-file.js';
import type { FileSystem } from './file-systems.js';
import type { Job } from './read-file.js';

/** One file of a watch, and what is known of it. */
export interface WatchedFile {
  tracked: TrackedFile;
  fileSystem: FileSystem;
  facts: Partial<FileRecord>;
  problems: Map<Mode, string>;
  /** How long its last reading in each mode held the drive. */
  busyMs: Map<Job['mode'], number>;
}
