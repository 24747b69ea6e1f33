import { flock } from './libc.js';

// flock(2)
const LOCK = { shared: 1, exclusive: 2 };
const LOCK_NB = 4;

/** The kernel drops the lock when the descriptor closes, even after `kill -9`, so it is never stale. */
export function tryLock(fd: number, kind: keyof typeof LOCK): boolean {
  return flock(fd, LOCK[kind] | LOCK_NB) === 0;
}
