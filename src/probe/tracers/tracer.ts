import type { BlockEvents } from '../../formats/block-events.js';
import type { Disk } from '../../host/block-stack.js';
import type { Extent } from '../../model/extent.js';

export interface Capture {
  /** Ends the capture and removes every trace of it. */
  stop(): Promise<BlockEvents>;
}

export interface Tracer {
  name: 'blktrace' | 'tracefs';
  /**
   * Resolves once events are being recorded, with room for a read of `bytes`. Throws with the reason if it cannot.
   * It may leave out what lies outside `extents`, which are on the disk.
   */
  start(disk: Disk, bytes: number, extents?: readonly Extent[]): Promise<Capture>;
}
