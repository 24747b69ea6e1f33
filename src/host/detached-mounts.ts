import { closeSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';
import { lastErrno, syscall } from './libc.js';
import { readMounts } from './volume.js';

// The mount API of Linux 5.2 (include/uapi/linux/mount.h). Its call numbers are the same on x86-64 and arm64.
const CALL = { openTree: 428, fsopen: 430, fsconfig: 431, fsmount: 432, mountSetattr: 442 };
const CLOSE_ON_EXEC = 1;
const FSCONFIG_CMD_CREATE = 6;
const OPEN_TREE = { clone: 1, closeOnExec: 0o2000000 };
const AT_EMPTY_PATH = 0x1000;
const MOUNT_ATTR = { readOnly: 0x1n, noAtime: 0x10n, atimeMask: 0x70n };

let detachedRoot: string | undefined;

/**
 * tracefs's folder of instances. Where the host has not mounted it, this process gets a mount that no other can see.
 */
export function tracefsInstances(): string {
  const mounted = readMounts().find(({ type, options }) => type === 'tracefs' && options.startsWith('rw'));
  // In the service's sandbox, the only writable tracefs mount is the `instances` folder itself.
  if (mounted) return mounted.mountPoint.replace(/(\/instances)?$/, '/instances');
  detachedRoot ??= `/proc/self/fd/${mountDetached()}`;
  return `${detachedRoot}/instances`;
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

/**
 * A descriptor for an open file on a private read-only mount, for a program that opens the file anew and would change
 * its access time. Undefined without root or before Linux 5.12. The caller closes it.
 */
export function readOnlyView(fd: number): number | undefined {
  const flags = OPEN_TREE.clone | OPEN_TREE.closeOnExec | AT_EMPTY_PATH;
  const view = syscall(CALL.openTree, 'long', fd, 'str', '', 'long', flags);
  if (view < 0) return undefined;
  const attr = BigUint64Array.of(MOUNT_ATTR.readOnly | MOUNT_ATTR.noAtime, MOUNT_ATTR.atimeMask, 0n, 0n);
  const target = ['long', view, 'str', '', 'long', AT_EMPTY_PATH];
  if (syscall(CALL.mountSetattr, ...target, 'void *', attr, 'size_t', attr.byteLength) === 0) return view;
  closeSync(view);
  return undefined;
}
