import type { Stats } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { type Lease, parseLeases } from '../formats/proc-locks.js';
import { numbersOfDevice } from './files.js';
import { onThread } from './libc.js';

const fcntl = onThread<[fd: number, command: number, value: number]>('int fcntl(int, int, int)');

// include/uapi/linux/fcntl.h
const F_SETSIG = 10;
const F_SETLEASE = 1024;
const LEASE = { read: 0, write: 1, none: 2 };
/** SIGURG, which is ignored. The default, SIGIO, would end this process when its lease is broken. */
const HARMLESS_SIGNAL = 23;
/**
 * Reading /proc/locks holds up all file locking on the host, so the list of leases is cached for this many times as
 * long as it took to read.
 */
const REUSE_FACTOR = 10;

let known: { leases: Lease[]; untilMs: number } | undefined;

async function currentLeases(): Promise<Lease[]> {
  const startMs = performance.now();
  if (known && startMs < known.untilMs) return known.leases;
  const leases = parseLeases(await readFile('/proc/locks', 'latin1').catch(() => ''));
  known = { leases, untilMs: startMs + REUSE_FACTOR * (performance.now() - startMs) };
  return leases;
}

/**
 * Whether opening this file would break a lease or delegation, such as Samba and NFS servers hold for their clients.
 */
export async function wouldBreakLease(
  { dev, ino }: Pick<Stats, 'dev' | 'ino'>,
  access: 'read' | 'write',
): Promise<boolean> {
  const [major, minor] = numbersOfDevice(dev);
  // On btrfs and overlayfs, stat and /proc/locks give different device numbers, so only the inode is compared.
  const isOnDevice = (lease: Lease): boolean => major === 0 || (lease.major === major && lease.minor === minor);
  return (await currentLeases()).some(
    (lease) => lease.inode === ino && isOnDevice(lease) && (access === 'write' || !lease.allowsReaders),
  );
}

/** Until `fd` is closed, the opens that conflict with the lease wait. Returns whether the kernel granted it. */
export function takeLease(fd: number, type: 'read' | 'write'): boolean {
  fcntl(fd, F_SETSIG, HARMLESS_SIGNAL);
  return fcntl(fd, F_SETLEASE, LEASE[type]) === 0;
}

function isGranted(readOnlyFd: number, type: 'read' | 'write'): boolean {
  return takeLease(readOnlyFd, type) && fcntl(readOnlyFd, F_SETLEASE, LEASE.none) === 0;
}

/**
 * Tests for writers by taking a read lease, which the kernel grants only if nobody has the file open for writing. The
 * lease is released at once, so that it holds nobody up.
 */
export function isSurelyNotOpenForWriting(readOnlyFd: number): boolean {
  return isGranted(readOnlyFd, 'read');
}

/** Tests for other descriptors by briefly taking a write lease, which the kernel grants only if there are none. */
export function isSurelyOnlyDescriptor(readOnlyFd: number): boolean {
  return isGranted(readOnlyFd, 'write');
}
