import { readdirSync, readFileSync } from 'node:fs';
import { runProcess } from './process.js';

/** Where the kernel's views are. Tests point these at fixture trees. */
export interface System {
  sys: string;
  proc: string;
  /** The device-mapper table of `major:minor`. Throws if it cannot be had. */
  dmTable(device: string): Promise<string>;
}

export const THIS_SYSTEM: System = {
  sys: '/sys',
  proc: '/proc',
  async dmTable(device: string): Promise<string> {
    const [major = '', minor = ''] = device.split(':');
    const signal = AbortSignal.timeout(10_000);
    const { failure, stdout } = await runProcess('dmsetup', ['table', '-j', major, '-m', minor], { signal });
    if (failure) throw new Error(failure);
    return stdout;
  },
};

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
