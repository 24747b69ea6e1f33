import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { timeoutSignal } from './clock.js';
import { runProcess } from './process.js';

/** Where the kernel's views are. Tests point these at fixture trees. */
export interface System {
  sys: string;
  proc: string;
  /** udev's database. */
  udev: string;
  /** Throws if it cannot be had. */
  zpoolStatus(pool: string): Promise<string>;
  /** The device-mapper table of `major:minor`. Throws if it cannot be had. */
  dmTable(device: string): Promise<string>;
  /** The same for its status. */
  dmStatus(device: string): Promise<string>;
}

export const THIS_SYSTEM: System = {
  sys: '/sys',
  proc: '/proc',
  udev: '/run/udev/data',
  // Only newer versions can give whole paths.
  zpoolStatus: (pool) => outputOf('zpool', ['status', '-P', pool]).catch(() => outputOf('zpool', ['status', pool])),
  dmTable: (device) => dmsetup(device, 'table'),
  // Without this option, a thin pool commits its metadata each time that it is asked.
  dmStatus: (device) => dmsetup(device, 'status', '--noflush'),
};

function dmsetup(device: string, ...command: string[]): Promise<string> {
  const [major = '', minor = ''] = device.split(':');
  return outputOf('dmsetup', [...command, '-j', major, '-m', minor]);
}

/** Does not wait for one that hangs in the kernel, as zpool does on a pool that is suspended. */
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
