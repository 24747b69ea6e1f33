import { readFileSync, readlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type Mount, parseMountinfo } from '../formats/mountinfo.js';

/** As in path_resolution(7). */
const MAX_LINKS = 40;

/**
 * Gives a function that follows symbolic links on the root file system and in memory. It looks into no other, since
 * that may be dead or hung. The mount table is read once, here, however many paths are resolved.
 */
export function resolverNearRoot(): (path: string) => string {
  // A later mount hides an earlier one at the same point.
  const mounts = new Map(
    parseMountinfo(readFileSync('/proc/self/mountinfo', 'utf8')).map((mount) => [mount.mountPoint, mount]),
  );
  const mountOf = (path: string): Mount | undefined =>
    mounts.get(path) ?? (path === '/' ? undefined : mountOf(dirname(path)));
  const root = mounts.get('/');
  return (path) => {
    let links = 0;
    const follow = (absolute: string): string => {
      if (absolute === '/') return absolute;
      const real = join(follow(dirname(absolute)), basename(absolute));
      const mount = mountOf(real);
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
  };
}
