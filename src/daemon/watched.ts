import type { Finding } from '../model/finding.js';
import type { Reading } from '../model/reading.js';
import type { DriveMonitor } from './drives/drive-monitor.js';
import type { Surveyor } from './survey/surveyor.js';

/** A folder or a device, as the schedule sees it. No method throws because a drive or a file cannot be read. */
export interface Watched {
  surveyor: Surveyor;
  /** The drives that it is read from just now. */
  monitors(): DriveMonitor[];
  /** Takes and records one comparison on a drive. `suspects` are read even if they are not due. */
  compare(monitor: DriveMonitor, suspects: readonly string[]): Promise<void>;
  /** Whether nothing can be read at present. If so, the watch is tried again soon, however slow the schedule. */
  hasNothingToRead(): boolean;
  /** Waits for the next comparison, for `waitMs` at most, and gets ready for it. Returns false if it is to stop. */
  untilDue(waitMs: number): Promise<boolean>;
  /** The monitor of the drive on which this watch can take pulses, if there is one. */
  pulseMonitor(): DriveMonitor | undefined;
  /** Takes and records one pulse. `count` rotates the offset, so that no block is read enough to cause read disturb. */
  pulse(maxBytes: number, count: number): Promise<Reading | undefined>;
  /** Whether its readings can still resolve this finding. */
  follows(finding: Finding): boolean;
}

/** The watched folders, and then the devices that are watched just now. */
export type AllWatched = () => Watched[];
