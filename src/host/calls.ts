import { closeSync, openSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';
import { lastErrno, onThread } from './libc.js';

// Bindings for system calls that only the one-off commands need, such as the studies. The daemon never makes them.

const syncfs: (fd: number) => number = onThread('int syncfs(int)');
const fallocate: (fd: number, mode: number, offset: number, length: number) => number = onThread(
  'int fallocate(int, int, int64_t, int64_t)',
);
const openat: (fd: number, name: string, flags: number, mode: number) => number = onThread(
  'int openat(int, str, int, int)',
);
const getAffinity: (pid: 0, bytes: number, mask: Buffer) => number = onThread(
  'int sched_getaffinity(int, size_t, void *)',
);
const setAffinity: (pid: 0, bytes: number, mask: Buffer) => number = onThread(
  'int sched_setaffinity(int, size_t, void *)',
);

/** FALLOC_FL_PUNCH_HOLE and FALLOC_FL_KEEP_SIZE, of fallocate(2). */
const PUNCH_HOLE = 3;
const MASK_BYTES = 1024;

function checked(call: string, result: number): number {
  if (result < 0) throw new Error(`${call} failed with ${getSystemErrorName(-lastErrno())}`);
  return result;
}

/** Writes back the one file system that holds this path. */
export function syncFileSystem(path: string): void {
  const fd = openSync(path, 'r');
  try {
    syncFileSystemOf(fd);
  } finally {
    closeSync(fd);
  }
}

export function syncFileSystemOf(fd: number): void {
  checked('syncfs', syncfs(fd));
}

export function allocate(fd: number, bytes: number): void {
  checked('fallocate', fallocate(fd, 0, 0, bytes));
}

export function punchHole(fd: number, offsetBytes: number, bytes: number): void {
  checked('fallocate', fallocate(fd, PUNCH_HOLE, offsetBytes, bytes));
}

/** Opens a file relative to a folder's descriptor with openat(2), so that the folder's path is not looked up. */
export function openIn(folderFd: number, name: string, flags: number): number {
  return checked('openat', openat(folderFd, name, flags, 0o600));
}

/** Confines this thread to the first few of its CPUs while `work` runs. */
export function onCpus<T>(count: number, work: () => T): T {
  const [allowed, chosen] = [Buffer.alloc(MASK_BYTES), Buffer.alloc(MASK_BYTES)];
  checked('sched_getaffinity', getAffinity(0, MASK_BYTES, allowed));
  const cpus = Array.from({ length: 8 * MASK_BYTES }, (_, cpu) => cpu).filter(
    (cpu) => allowed.readUInt8(cpu >> 3) & (1 << (cpu & 7)),
  );
  for (const cpu of cpus.slice(0, count)) chosen.writeUInt8(chosen.readUInt8(cpu >> 3) | (1 << (cpu & 7)), cpu >> 3);
  checked('sched_setaffinity', setAffinity(0, MASK_BYTES, chosen));
  try {
    return work();
  } finally {
    setAffinity(0, MASK_BYTES, allowed);
  }
}
