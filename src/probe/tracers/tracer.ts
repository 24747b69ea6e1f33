import type { BlockEvents } from '../../formats/block-events.js';
import type { Disk } from '../../host/block-stack.js';

export interface Capture {
  /** Ends the capture and removes every trace of it. */
  stop(): Promise<BlockEvents>;
}

export interface Tracer {
  name: 'blktrace' | 'tracefs';
  /** Resolves once events are being recorded, with room for a read of `bytes`. Throws with the reason if it cannot. */
  start(disk: Disk, bytes: number): Promise<Capture>;
}
