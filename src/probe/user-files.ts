import { createHash } from 'node:crypto';
import { realpath } from 'node:fs/promises';
import { glob, isDynamicPattern } from 'tinyglobby';

/** Each file costs two readings a round, so a wide pattern must not turn the monitor into a workload. */
export const MAX_TRACKED_FILES = 32;

export interface UserFiles {
  /** Real paths, but a name that matches nothing stands as it was given. */
  files: string[];
  matched: number;
}

/** Expands `track`. A name that exists is taken as it stands, even if it looks like a pattern. */
export async function findUserFiles(
  patterns: readonly string[],
  isKept: (path: string) => boolean,
): Promise<UserFiles> {
  const named = new Set<string>();
  const matches = new Set<string>();
  for (const pattern of patterns) {
    const existing = await realpath(pattern).catch(() => undefined);
    const found = existing || !isDynamicPattern(pattern) ? [] : await expand(pattern);
    if (found.length === 0) named.add(existing ?? pattern);
    for (const path of found) matches.add(path);
  }
  const files = new Set([...named].filter((path) => !isKept(path)));
  const matched = new Set([...files, ...matches]).size;
  for (const path of inStableOrder(matches)) {
    if (files.size >= MAX_TRACKED_FILES) break;
    const real = await realpath(path).catch(() => undefined);
    if (real && !isKept(real)) files.add(real);
  }
  return { files: [...files].slice(0, MAX_TRACKED_FILES), matched };
}

function expand(pattern: string): Promise<string[]> {
  const fixedPart = pattern.slice(0, pattern.lastIndexOf('/', pattern.search(/[*?[{(!\\]/)) + 1);
  const options = { cwd: fixedPart, absolute: true, followSymbolicLinks: false, expandDirectories: false };
  return glob(pattern.slice(fixedPart.length), options);
}

/** By a hash of the name, so that files which come and go hardly change the choice. */
function inStableOrder(paths: Iterable<string>): string[] {
  return Array.from(paths, (path) => ({ path, rank: createHash('sha256').update(path).digest().readUIntBE(0, 6) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ path }) => path);
}
