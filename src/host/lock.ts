import { flock, onThread } from './libc.js';

// flock(2)
const LOCK = { shared: 1, exclusive: 2 };
const LOCK_NB = 4;

/** The kernel drops the lock when the descriptor closes, even after `kill -9`, so it is never stale. */
export function tryLock(fd: number, kind: keyof typeof LOCK): boolean {
  return flock(fd, LOCK[kind] | LOCK_NB) === 0;
}

const fcntl = onThread<[fd: number, command: number, lock: Buffer]>('int fcntl(int, int, void *)');

// fcntl(2), and struct flock on 64-bit machines
const F_OFD_SETLK = 37;
const BYTE_LOCK = { exclusive: 1, none: 2 };
const FLOCK = { bytes: 32, type: 0, start: 8, length: 16 };

/**
 * Takes or releases a lock on one byte, so that one file can hold many locks. The kernel drops the lock when the
 * descriptor closes.
 */
export function trySetByteLock(fd: number, offset: number, kind: keyof typeof BYTE_LOCK): boolean {
  const lock = Buffer.alloc(FLOCK.bytes);
  lock.writeInt16LE(BYTE_LOCK[kind], FLOCK.type);
  lock.writeBigInt64LE(BigInt(offset), FLOCK.start);
  lock.writeBigInt64LE(1n, FLOCK.length);
  return fcntl(fd, F_OFD_SETLK, lock) === 0;
}
