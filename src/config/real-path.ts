import { readFileSync, readlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type Mount, parseMountinfo } from '../formats/mountinfo.js';

/** The most symbolic links that Linux follows in one path, from path_resolution(7). */
const MAX_LINKS = 40;

/**
 * Returns a function that resolves symbolic links, but only those on the root file system or on a tmpfs. It never
 * touches another file system, which may be dead or hung. The mount table is read once, however many paths follow.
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
