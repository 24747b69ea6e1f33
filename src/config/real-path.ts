import { readFileSync, readlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { mountOf, parseMountinfo } from '../formats/mountinfo.js';

/** As in path_resolution(7). */
const MAX_LINKS = 40;

/** Follows symbolic links on the root file system and in memory. It looks into no other, since that may be dead or hung. */
export function realPathNearRoot(path: string): string {
  const mounts = parseMountinfo(readFileSync('/proc/self/mountinfo', 'utf8'));
  const root = mountOf(mounts, '/');
  let links = 0;
  const follow = (absolute: string): string => {
    if (absolute === '/') return absolute;
    const real = join(follow(dirname(absolute)), basename(absolute));
    const mount = mountOf(mounts, real);
    if ((mount?.device !== root?.device && !mount?.type.endsWith('tmpfs')) || links >= MAX_LINKS) return real;
    try {
      const target = resolve(dirname(real), readlinkSync(real));
      links++;
      return follow(target);
    } catch {
      return real;
    }
  };
  return follow(resolve(path));
}
