import { constants } from 'node:fs';
import { access } from 'node:fs/promises';
import { openForReading, pathOfHandle, using } from '../host/files.js';
import { alignedMemory } from '../probe/readers/timed-reads.js';
import { cutAt, type Pace, STEP_BYTES } from './donor.js';
import { assertMovableOnExt4, moveOnExt4 } from './ext4.js';
import { untilQuiet } from './quiet.js';
import { assertNotLeased, type Listed, openListed, type Subject, subjectOf } from './subject.js';
import { assertMovableOnXfs, moveOnXfs } from './xfs.js';

/** Throws what a move would, as far as that can be known without writing data. */
export async function assertMovable(subject: Subject): Promise<void> {
  const { handle, volume, isProgram } = subject;
  await assertNotLeased(subject);
  await access(pathOfHandle(handle), constants.W_OK);
  // Only an open for writing shows whether a program is running, and those who watch the file notice that.
  if (isProgram) await (await openForReading(pathOfHandle(handle), constants.O_RDWR)).close();
  await (volume.mount.type === 'xfs' ? assertMovableOnXfs(subject) : assertMovableOnExt4(subject));
}

/** Moves a file's data to fresh blocks. If it throws or is killed, the file is whole, and a part of it may have moved. */
export async function move(listed: Listed, pace: Pace, signal: AbortSignal): Promise<void> {
  await using(await openListed(listed), async (handle) => {
    const was = await untilQuiet(handle, signal);
    const subject = await subjectOf(listed, handle);
    await assertNotLeased(subject);
    await (listed.volume.mount.type === 'xfs' ? moveOnXfs : moveOnExt4)(subject, was, pace);
  });
}

/** For a drive on which that is the cure. */
export async function readWhole({ handle, data }: Subject, pace: Pace): Promise<void> {
  for (const { logicalBytes, lengthBytes } of cutAt(STEP_BYTES, data)) {
    await pace(lengthBytes);
    await handle.read(new Uint8Array(alignedMemory, 0, lengthBytes), 0, lengthBytes, logicalBytes);
  }
}
