import { constants } from 'node:fs';
import { openForReading, pathOfHandle } from '../host/files.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { cutAt, type Pace, STEP_BYTES } from './donor.js';
import { moveOnExt4 } from './ext4.js';
import { type Listed, openSubject, type Subject } from './subject.js';
import { moveOnXfs, untilQuiet } from './xfs.js';

/** Moves a file's data to fresh blocks. If it throws or is killed, the file is whole, and a part of it may have moved. */
export async function move(listed: Listed, pace: Pace, signal: AbortSignal): Promise<void> {
  await using(await openForReading(listed.path, constants.O_NOFOLLOW), async (first) => {
    const was = listed.volume.mount.type === 'xfs' ? await untilQuiet(first, signal) : undefined;
    const subject = await openSubject(listed);
    await using(subject.handle, async (handle) =>
      using(await openForReading(pathOfHandle(handle), constants.O_RDWR), (writable) =>
        was ? moveOnXfs(subject, writable, was, pace) : moveOnExt4(subject, writable, pace),
      ),
    );
  });
}

/** For a drive on which that is the cure. */
export async function readWhole({ handle, data }: Subject, pace: Pace): Promise<void> {
  for (const { logicalBytes, lengthBytes } of cutAt(STEP_BYTES, data)) {
    await handle.read(new Uint8Array(alignedMemory, 0, lengthBytes), 0, lengthBytes, logicalBytes);
    await pace(lengthBytes);
  }
}

export async function using<Handle extends { close(): Promise<void> }, T>(
  handle: Handle,
  work: (handle: Handle) => Promise<T>,
): Promise<T> {
  try {
    return await work(handle);
  } finally {
    await handle.close();
  }
}
