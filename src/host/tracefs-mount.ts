import { closeSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';
import { lastErrno, syscall } from './libc.js';
import { readMounts } from './volume.js';

// The mount API of Linux 5.2 (include/uapi/linux/mount.h). Its call numbers are the same on x86-64 and arm64.
const CALL = { fsopen: 430, fsconfig: 431, fsmount: 432 };
const CLOSE_ON_EXEC = 1;
const FSCONFIG_CMD_CREATE = 6;

let detachedRoot: string | undefined;

/** The root of tracefs. Where the host has not mounted it, this process gets a mount that no other can see. */
export function tracefsRoot(): string {
  const mounted = readMounts().find(({ type, options }) => type === 'tracefs' && options.startsWith('rw'));
  if (mounted) return mounted.mountPoint;
  detachedRoot ??= `/proc/self/fd/${mountDetached()}`;
  return detachedRoot;
}

function mountDetached(): number {
  const context = checked(syscall(CALL.fsopen, 'str', 'tracefs', 'long', CLOSE_ON_EXEC));
  try {
    checked(syscall(CALL.fsconfig, 'long', context, 'long', FSCONFIG_CMD_CREATE, 'long', 0, 'long', 0, 'long', 0));
    return checked(syscall(CALL.fsmount, 'long', context, 'long', CLOSE_ON_EXEC, 'long', 0));
  } finally {
    closeSync(context);
  }
}

function checked(result: number): number {
  if (result < 0)
    throw new Error(`tracefs is not mounted, and mounting it failed (${getSystemErrorName(-lastErrno())})`);
  return result;
}
