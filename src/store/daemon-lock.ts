import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from '../host/lock.js';
import { causeOf } from '../model/errors.js';

/**
 * Taking the lock is retried, because two others hold it briefly: `isDaemonRunning`, and the writer process of a killed
 * daemon while it closes the database.
 */
const TRIES = { count: 30, apartMs: 50 };

export function lockPath(stateDir: string): string {
  return join(stateDir, 'daemon.lock');
}

/** Takes the lock that allows only one daemon per state folder. Returns the function that releases it. */
export async function lockStateDir(stateDir: string): Promise<() => void> {
  const fd = openLockFile(stateDir);
  for (let attempt = 0; attempt < TRIES.count; attempt++) {
    if (tryLock(fd, 'exclusive')) return () => closeSync(fd);
    await sleep(TRIES.apartMs);
  }
  closeSync(fd);
  throw new Error(`another ssdwatch is already running with the state folder ${stateDir}`);
}

function openLockFile(stateDir: string): number {
  try {
    mkdirSync(stateDir, { recursive: true });
    return openSync(lockPath(stateDir), 'a');
  } catch (error) {
    throw new Error(`cannot use the state folder ${stateDir}: ${causeOf(error)}; set state_dir to another`);
  }
}

export function isDaemonRunning(stateDir: string): boolean {
  if (!existsSync(lockPath(stateDir))) return false;
  const fd = openSync(lockPath(stateDir), 'r');
  const isFree = tryLock(fd, 'shared');
  closeSync(fd);
  return !isFree;
}
