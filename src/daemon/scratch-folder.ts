import { accessSync, constants } from 'node:fs';
import { tmpdir } from 'node:os';
import { resolverNearRoot } from '../config/real-path.js';
import { mountOf } from '../formats/mountinfo.js';
import { readMounts } from '../host/volume.js';
import { clearScratchLeftovers } from '../probe/tracers/blktrace-leftovers.js';

const SHARED_MEMORY = '/dev/shm';

function isWritableMemory(dir: string): boolean {
  if (mountOf(readMounts(), resolverNearRoot()(dir))?.type !== 'tmpfs') return false;
  try {
    accessSync(dir, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * fio and blktrace write their logs in the temporary folder during a reading. On a disk that hangs, which is often the
 * state disk, they would hang too, and the drive being read would be blamed.
 */
export async function keepScratchInMemory(): Promise<void> {
  if (isWritableMemory(tmpdir()) || !isWritableMemory(SHARED_MEMORY)) return;
  // Clear what killed commands left in the default temporary folder, before TMPDIR points elsewhere.
  await clearScratchLeftovers();
  process.env.TMPDIR = SHARED_MEMORY;
}
