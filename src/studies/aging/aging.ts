import { randomUUID } from 'node:crypto';
import { accessSync, constants, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startJanitor } from '../../host/janitor.js';
import { volumeOf } from '../../host/volume.js';
import { InputError } from '../../model/errors.js';
import type { Watcher } from '../../model/progress.js';
import { BLOCK_BYTES, GIB, MIB, round } from '../../model/units.js';
import { assertCopyFitsBeneath } from '../../probe/room-beneath.js';
import { assertRoom } from '../../probe/test-files.js';
import { ratioOf } from '../../stats/estimate.js';
import { seededRandom, shuffled } from '../../stats/random.js';
import { median } from '../../stats/summary.js';
import { copyTree, evictTree, layoutScoreOf, listTree, secondsPerByte } from './tree.js';

// The grep test of Conway et al., FAST '17: a tree as it has aged, against a fresh copy of it.

interface Side {
  cold_s_per_gib: number;
  dynamic_layout_score: number | null;
}

export interface AgingStudy {
  aged: Side;
  fresh: Side;
  /** The aged tree's time over the copy's, and its 95% interval. */
  slowdown: number;
  slowdown_low: number;
  slowdown_high: number;
  files: number;
  bytes: number;
  skipped: number;
  complete: boolean;
  /** The bytes of the tree's data that could not be evicted from the page cache. */
  still_cached_bytes: number;
}

const REPEATS = 5;

/**
 * Chooses a path for the fresh copy. It is beside the tree if the parent folder is writable and on the same file
 * system, so that the tree stays unchanged. Otherwise it is inside the tree.
 */
function folderForCopy(dir: string): string {
  const folder = [dirname(dir), dir].find((candidate) => {
    try {
      accessSync(candidate, constants.W_OK);
      return statSync(candidate).dev === statSync(dir).dev;
    } catch {
      return false;
    }
  });
  if (!folder) throw new InputError('a copy can be written neither beside it nor in it');
  return join(folder, `.ssdwatch-${randomUUID()}`);
}

export async function studyAging(
  dir: string,
  maxBytes: number,
  seed: number,
  { signal, onProgress }: Watcher,
): Promise<AgingStudy> {
  const { mount } = await volumeOf(dir);
  const copy = folderForCopy(dir);
  const roots = { aged: Buffer.from(dir), fresh: Buffer.from(copy) };
  onProgress('listing', 0);
  const tree = await listTree(roots.aged, maxBytes, signal);
  if (tree.bytes < MIB) throw new InputError('it holds under 1 MiB that can be read, which is too little to time');
  const copyBytes = tree.bytes + BLOCK_BYTES * (tree.files.length + tree.folders.length);
  await assertRoom(dir, copyBytes, 'the copy needs', 'free some space, or lower --bytes');
  await assertCopyFitsBeneath(mount.device, copyBytes);
  const janitor = await startJanitor({ setUp: 'mkdir -m 700 "$1"', clearUp: 'rm -rf --one-file-system "$1"' }, [copy]);
  try {
    onProgress('copying', 0.05);
    await copyTree(roots.aged, roots.fresh, tree, signal);
    const [random, seconds] = [seededRandom(seed), { aged: [] as number[], fresh: [] as number[] }];
    let stillCachedBytes = 0;
    for (let repeat = 0; repeat < REPEATS; repeat++) {
      onProgress(`repeat ${repeat + 1} of ${REPEATS}`, (repeat + 1) / (REPEATS + 1));
      for (const side of shuffled(['aged', 'fresh'] as const, random)) {
        stillCachedBytes = Math.max(stillCachedBytes, await evictTree(roots[side], tree, signal));
        seconds[side].push(GIB * (await secondsPerByte(roots[side], tree, signal)));
      }
    }
    await evictTree(roots.aged, tree, signal);
    const sideOf = async (side: keyof typeof roots): Promise<Side> => ({
      cold_s_per_gib: round(median(seconds[side]), 3),
      dynamic_layout_score: await layoutScoreOf(roots[side], tree, signal),
    });
    const { value, low, high } = ratioOf(seconds.aged, seconds.fresh);
    return {
      aged: await sideOf('aged'),
      fresh: await sideOf('fresh'),
      slowdown: round(value, 2),
      slowdown_low: round(low, 2),
      slowdown_high: round(high, 2),
      files: tree.files.length,
      bytes: tree.bytes,
      skipped: tree.skipped,
      complete: tree.isWhole,
      still_cached_bytes: stillCachedBytes,
    };
  } finally {
    await janitor.finish();
  }
}
