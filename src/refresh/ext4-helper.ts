import { type ChildProcess, fork } from 'node:child_process';
import { readlinkSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import type { Exchange } from './ext4-exchange.js';
import type { Reply } from './ext4-helper-entry.js';

const ENTRY = fileURLToPath(new URL('./ext4-helper-entry.js', import.meta.url));

const GONE: Reply = { failure: { message: 'the process that moves data has ended', code: undefined } };

let helper: ChildProcess | undefined;

/** Throws the failure that it reports. Only while a reply is awaited does the helper keep this process alive. */
async function nextReply(child: ChildProcess): Promise<void> {
  child.channel?.ref();
  const { failure } = await new Promise<Reply>((resolve) => {
    const onGone = (): void => finish(GONE);
    const finish = (reply: Reply): void => {
      child.off('message', finish).off('disconnect', onGone).off('error', onGone);
      resolve(reply);
    };
    child.on('message', finish).on('disconnect', onGone).on('error', onGone);
  });
  child.channel?.unref();
  if (failure) throw Object.assign(new Error(failure.message), { code: failure.code });
}

/**
 * Steps are exchanged in a process of their own, outside the terminal's process group. If refresh is killed or stopped
 * in one, the step still reaches the drive before another program may write, and that program is not kept waiting.
 */
export async function startHelper(): Promise<ChildProcess> {
  if (helper?.connected) return helper;
  helper = fork(ENTRY, {
    detached: true,
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  helper.on('error', () => undefined).unref();
  await nextReply(helper);
  return helper;
}

export async function exchangeInHelper(
  file: FileHandle,
  donor: FileHandle,
  rest: Omit<Exchange, 'file' | 'donor'>,
): Promise<void> {
  const child = await startHelper();
  // In a container, /proc may number this process otherwise than process.pid does.
  const descriptors = `/proc/${readlinkSync('/proc/self')}/fd`;
  const exchange: Exchange = { file: `${descriptors}/${file.fd}`, donor: `${descriptors}/${donor.fd}`, ...rest };
  child.send(exchange);
  await nextReply(child);
}
