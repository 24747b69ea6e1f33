import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { timeoutSignal } from './clock.js';
import { runProcess } from './process.js';

/** The paths and commands through which the host is inspected. Tests point them at fixture trees. */
export interface System {
  sys: string;
  proc: string;
  /** udev's database. */
  udev: string;
  /** The output of `zpool status` for a pool. Throws if the command fails. */
  zpoolStatus(pool: string): Promise<string>;
  /** The output of `dmsetup table` for `major:minor`. Throws if the command fails. */
  dmTable(device: string): Promise<string>;
  /** The output of `dmsetup status` for `major:minor`. Throws if the command fails. */
  dmStatus(device: string): Promise<string>;
}

export const THIS_SYSTEM: System = {
  sys: '/sys',
  proc: '/proc',
  udev: '/run/udev/data',
  // Only newer versions of zpool have -P, which prints whole device paths.
  zpoolStatus: (pool) => outputOf('zpool', ['status', '-P', pool]).catch(() => outputOf('zpool', ['status', pool])),
  dmTable: (device) => dmsetup(device, 'table'),
  // Without this option, a thin pool commits its metadata each time that it is asked.
  dmStatus: (device) => dmsetup(device, 'status', '--noflush'),
};

function dmsetup(device: string, ...command: string[]): Promise<string> {
  const [major = '', minor = ''] = device.split(':');
  return outputOf('dmsetup', [...command, '-j', major, '-m', minor]);
}

/**
 * Runs a program and returns its output. After the timeout it throws without waiting for the program to exit, since
 * zpool hangs in the kernel on a suspended pool.
 */
async function outputOf(program: string, args: string[]): Promise<string> {
  const signal = timeoutSignal(10_000);
  const gaveUp = once(signal, 'abort').then(() => ({ failure: `${program} did not answer`, stdout: '' }));
  const { failure, stdout } = await Promise.race([runProcess(program, args, { signal }), gaveUp]);
  if (failure) throw new Error(failure);
  return stdout;
}

/** A sysfs attribute that the kernel holds in memory; undefined if it is absent or empty. */
export function attribute(...path: string[]): string | undefined {
  try {
    return readFileSync(path.join('/'), 'utf8').replaceAll('\0', '').trim() || undefined;
  } catch {
    return undefined;
  }
}

export function entries(...path: string[]): string[] {
  try {
    return readdirSync(path.join('/'));
  } catch {
    return [];
  }
}
