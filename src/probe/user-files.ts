import { hash } from 'node:crypto';
import { opendir, realpath } from 'node:fs/promises';
import { join } from 'node:path';
import picomatch from 'picomatch';
import type { WatchSettings } from '../config/settings.js';
import { MIB } from '../model/units.js';

/** Each file costs two readings a round, so a wide pattern must not turn the monitor into a workload. */
export const MAX_TRACKED_FILES = 32;

interface UserFiles {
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
  const chosen: { path: string; rank: string }[] = [];
  let matches = 0;
  for (const pattern of patterns) {
    const existing = await realpath(pattern).catch(() => undefined);
    const before = matches;
    for await (const path of existing ? [] : expand(pattern)) {
      if (isKept(path)) continue;
      matches++;
      // The lowest hashes are kept, so that files which come and go hardly change the choice.
      const rank = hash('sha1', path);
      if (rank >= (chosen[MAX_TRACKED_FILES - 1]?.rank ?? 'z') || chosen.some((other) => other.rank === rank)) continue;
      chosen.splice(chosen.findLastIndex((other) => other.rank < rank) + 1, 0, { path, rank });
      chosen.length = Math.min(chosen.length, MAX_TRACKED_FILES);
    }
    if (matches === before && !isKept(existing ?? pattern)) named.add(existing ?? pattern);
  }
  const files = [...new Set([...named, ...chosen.map(({ path }) => path)])];
  return { files: files.slice(0, MAX_TRACKED_FILES), matched: named.size + matches };
}

/** Walks as it goes, so that a million matches take no more memory than ten. It follows no links past the fixed part. */
async function* expand(pattern: string): AsyncGenerator<string> {
  const { base, glob, isGlob } = picomatch.scan(pattern, { unescape: true });
  const root = isGlob ? await realpath(base).catch(() => undefined) : undefined;
  if (!root) return;
  const isMatch = picomatch(glob);
  const folders = [
    { relative: '', depthLeft: glob.includes('**') ? Number.POSITIVE_INFINITY : glob.split('/').length - 1 },
  ];
  for (let folder = folders.pop(); folder; folder = folders.pop()) {
    for await (const entry of await opendir(join(root, folder.relative), { bufferSize: 256 }).catch(() => [])) {
      const relative = folder.relative + entry.name;
      if (entry.isFile() && isMatch(relative)) yield join(root, relative);
      if (entry.isDirectory() && folder.depthLeft > 0)
        folders.push({ relative: `${relative}/`, depthLeft: folder.depthLeft - 1 });
    }
  }
}

/** A user's file is read only this far, so that a huge one costs no more than the others. */
export function userFileBytes(watch: WatchSettings): number {
  return Math.max(256 * MIB, watch.file_size);
}
