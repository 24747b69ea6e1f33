import { readlinkSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { Helper } from '../host/helper.js';
import type { Exchange } from './ext4-exchange.js';

const ENTRY = new URL('./ext4-helper-entry.js', import.meta.url);

/**
 * The blocks of each step are exchanged in a separate process, outside the terminal's process group. If refresh is
 * killed or suspended during a step, the step still reaches the drive before another program may write to the file, and
 * that program is not kept waiting.
 */
const helper = new Helper<Exchange | undefined>(ENTRY, { stderr: 'inherit' });

/** Returns once the process answers, so that a failure to start it shows before any data is written. */
export async function startHelper(): Promise<void> {
  await helper.ask(undefined);
}

export async function exchangeInHelper(
  file: FileHandle,
  donor: FileHandle,
  rest: Omit<Exchange, 'file' | 'donor'>,
): Promise<void> {
  // In a container, /proc may number this process otherwise than process.pid does.
  const descriptors = `/proc/${readlinkSync('/proc/self')}/fd`;
  await helper.ask({ file: `${descriptors}/${file.fd}`, donor: `${descriptors}/${donor.fd}`, ...rest });
}
