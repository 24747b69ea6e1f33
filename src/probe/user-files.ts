import { hash } from 'node:crypto';
import { lstat } from 'node:fs/promises';
import { join, relative } from 'node:path';
import picomatch from 'picomatch';
import type { WatchSettings } from '../config/settings.js';
import { isWithin } from '../formats/mountinfo.js';
import { bytesOfPath } from '../formats/path-bytes.js';
import { realPathOf, writtenAtMs } from '../host/files.js';
import { fileNamesUnder } from '../host/walk.js';
import { codeOf } from '../model/errors.js';
import { HOUR_MS, MIB } from '../model/units.js';

/** Each file costs two readings a round, so a wide pattern must not turn the monitor into a workload. */
export const MAX_TRACKED_FILES = 32;
/** The most matches whose age is looked up when choosing which files to track. */
const CANDIDATES = 4096;

interface UserFiles {
  /** Real paths, but a name that matches nothing stands as it was given. */
  files: string[];
  /** How many files match. Patterns are searched only while fewer than `MAX_TRACKED_FILES` are already chosen. */
  matched: number;
}

interface Glob {
  root: string;
  depth: number;
  isMatch(relativePath: string): boolean;
}

/**
 * Expands `track`. A name that exists is taken as it stands, even if it looks like a pattern. A file of `earlier` stays
 * for as long as it exists and matches, so that it grows old under watch.
 */
export async function findUserFiles(
  patterns: readonly string[],
  isKept: (path: string) => boolean,
  earlier: readonly string[] = [],
): Promise<UserFiles> {
  const named = new Set<string>();
  const globs = new Map<string, Glob>();
  for (const pattern of patterns) {
    const existing = await realPathOf(pattern).catch(() => undefined);
    const glob = existing ? undefined : await globOf(pattern);
    if (glob) globs.set(pattern, glob);
    else if (!isKept(existing ?? pattern)) named.add(existing ?? pattern);
  }
  const staying: string[] = [];
  for (const path of earlier) {
    const isMatch = [...globs.values()].some(
      ({ root, isMatch }) => isWithin(path, root) && isMatch(relative(root, path)),
    );
    if (isMatch && !named.has(path) && (await isStillThere(path))) staying.push(path);
  }
  const candidates = new LowestHashes();
  let matches = 0;
  for (const [pattern, glob] of named.size + staying.length < MAX_TRACKED_FILES ? globs : []) {
    const before = matches;
    for await (const path of expand(glob)) {
      if (isKept(path)) continue;
      matches++;
      if (!named.has(path) && !staying.includes(path)) candidates.add(path);
    }
    if (matches === before) named.add(pattern);
  }
  const files = [...named, ...staying];
  const added = await spreadOverAges(candidates.paths(), staying, MAX_TRACKED_FILES - files.length);
  return {
    files: [...files, ...added].slice(0, MAX_TRACKED_FILES),
    matched: named.size + Math.max(matches, staying.length),
  };
}

/**
 * Whether a tracked file still exists. A file whose lstat fails for another reason, such as an I/O error, stays
 * tracked, since it may be the one that shows a fault.
 */
function isStillThere(path: string): Promise<boolean> {
  return lstat(bytesOfPath(path)).then(
    (stats) => stats.isFile(),
    (error: unknown) => !['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? ''),
  );
}

/** Keeps the paths with the lowest hashes, which is a sample that does not depend on the order of the listing. */
class LowestHashes {
  #byHash = new Map<string, string>();

  add(path: string): void {
    this.#byHash.set(hash('sha1', path), path);
    if (this.#byHash.size >= 2 * CANDIDATES) this.#trim();
  }

  paths(): string[] {
    this.#trim();
    return [...this.#byHash.values()];
  }

  #trim(): void {
    this.#byHash = new Map([...this.#byHash].sort(([a], [b]) => (a < b ? -1 : 1)).slice(0, CANDIDATES));
  }
}

/**
 * Chooses `count` files of widely different ages: the oldest first, and then repeatedly the file whose log age is
 * furthest from those already chosen. Files under 1 MiB come last.
 */
async function spreadOverAges(candidates: string[], taken: readonly string[], count: number): Promise<string[]> {
  if (candidates.length <= count) return candidates;
  const logAgeOf = async (path: string): Promise<number> => {
    const stats = await lstat(bytesOfPath(path)).catch(() => undefined);
    return stats && stats.size >= MIB ? Math.log(Math.max(HOUR_MS, Date.now() - writtenAtMs(stats))) : Number.NaN;
  };
  const open: { path: string; logAge: number; distance: number }[] = [];
  for (const path of candidates) {
    const logAge = await logAgeOf(path);
    open.push({ path, logAge, distance: logAge || -1 });
  }
  const noteTaken = (logAge: number): void => {
    for (const one of open)
      if (Math.abs(one.logAge - logAge) < one.distance) one.distance = Math.abs(one.logAge - logAge);
  };
  for (const path of taken) noteTaken(await logAgeOf(path));
  return Array.from({ length: Math.max(0, count) }, () => {
    const furthest = open.reduce((best, one) => (one.distance > best.distance ? one : best));
    open.splice(open.indexOf(furthest), 1);
    noteTaken(furthest.logAge);
    return furthest.path;
  });
}

async function globOf(pattern: string): Promise<Glob | undefined> {
  const { base, glob, isGlob } = picomatch.scan(pattern, { unescape: true });
  if (!isGlob) return undefined;
  const depth = glob.includes('**') ? Number.POSITIVE_INFINITY : glob.split('/').length - 1;
  return { root: await realPathOf(base).catch(() => base), depth, isMatch: picomatch(glob) };
}

/**
 * Yields a pattern's matches during the walk, so that a million take no more memory than ten. It follows no symbolic
 * links below the pattern's fixed prefix.
 */
async function* expand({ root, depth, isMatch }: Glob): AsyncGenerator<string> {
  for await (const path of fileNamesUnder(root, depth)) if (isMatch(path)) yield join(root, path);
}

/** A user's file is read only this far, so that a huge one costs no more than the others. */
export function userFileBytes(watch: WatchSettings): number {
  return Math.max(256 * MIB, watch.file_size);
}
