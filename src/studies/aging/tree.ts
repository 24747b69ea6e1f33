import { closeSync, mkdirSync, openSync, readSync, writeSync } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { readExtents, writeBack } from '../../host/extents.js';
import { pathIn, using } from '../../host/files.js';
import { openFileWithoutLinks, openFolderWithoutLinks } from '../../host/open-without-links.js';
import { cachedFraction, evict } from '../../host/page-cache.js';
import { walk } from '../../host/walk.js';
import type { Extent } from '../../model/extent.js';
import { BLOCK_BYTES, KIB, SECTOR_BYTES } from '../../model/units.js';
import { layoutOf } from '../../stats/layout.js';

/** The files in the order of a recursive walk, by their paths below its root. */
interface Tree {
  folders: Buffer[];
  files: { path: Buffer; bytes: number }[];
  bytes: number;
  skipped: number;
  isWhole: boolean;
}

const MAX_ENTRIES = 200_000;
const WRITABLE_BY_OTHERS = 0o022;

/** The read buffer, which has the same size as grep's. */
const chunk = Buffer.allocUnsafe(96 * KIB);

export async function listTree(dir: Buffer, maxBytes: number, signal: AbortSignal): Promise<Tree> {
  const tree: Tree = { folders: [], files: [], bytes: 0, skipped: 0, isWhole: true };
  const skip = (): void => void tree.skipped++;
  const inodes = new Set<number>();
  for await (const { path, stats } of walk(dir, skip)) {
    signal.throwIfAborted();
    tree.isWhole = tree.bytes < maxBytes && tree.files.length + tree.folders.length < MAX_ENTRIES;
    if (!tree.isWhole) break;
    const below = Buffer.from(path.subarray(dir.length === 1 ? 0 : dir.length));
    if (stats.isDirectory()) tree.folders.push(below);
    if (!stats.isFile() || stats.size === 0 || inodes.has(stats.ino)) continue;
    inodes.add(stats.ino);
    const file = await openFileWithoutLinks(path).catch(() => undefined);
    await file?.close();
    // A copy would fill the holes of a sparse file, and so have more to read.
    if (!file || stats.blocks * SECTOR_BYTES + BLOCK_BYTES < stats.size / 2) {
      skip();
      continue;
    }
    const bytes = Math.min(stats.size, maxBytes - tree.bytes);
    tree.files.push({ path: below, bytes });
    tree.bytes += bytes;
    tree.isWhole = bytes === stats.size;
  }
  return tree;
}

type Visitor = (file: FileHandle, entry: Tree['files'][number]) => Promise<void> | void;

/**
 * Opens and visits each file. One that can no longer be opened is dropped from `tree`, and so from the measurements of
 * both the original and the copy.
 */
async function eachFile(root: Buffer, tree: Tree, signal: AbortSignal, visit: Visitor): Promise<void> {
  for (const entry of [...tree.files]) {
    signal.throwIfAborted();
    const file = await openFileWithoutLinks(Buffer.concat([root, entry.path])).catch(() => undefined);
    if (!file) {
      tree.files.splice(tree.files.indexOf(entry), 1);
      tree.bytes -= entry.bytes;
      tree.skipped++;
      continue;
    }
    try {
      await visit(file, entry);
    } finally {
      await file.close();
    }
  }
}

function readThrough({ fd }: FileHandle, bytes: number, onChunk?: (filled: number) => void): void {
  for (let [left, filled] = [bytes, 1]; left > 0 && filled > 0; left -= filled) {
    filled = readSync(fd, chunk, 0, Math.min(left, chunk.length), null);
    onChunk?.(filled);
  }
}

/**
 * Copies the files one after another by reading and writing, since a file system's own copy may share the old blocks.
 */
export async function copyTree(from: Buffer, to: Buffer, tree: Tree, signal: AbortSignal): Promise<void> {
  await using(await openFolderWithoutLinks(to), async (root) => {
    // The destination must be this user's and writable by nobody else, so that no name in it can be swapped for a link.
    const { uid, mode } = await root.stat();
    if (uid !== process.geteuid?.() || mode & WRITABLE_BY_OTHERS) throw new Error(`${to} has been replaced`);
    for (const folder of tree.folders) mkdirSync(pathIn(root, folder));
    await eachFile(from, tree, signal, (file, { path, bytes }) => {
      const copy = openSync(pathIn(root, path), 'wx', 0o600);
      try {
        readThrough(file, bytes, (filled) => writeSync(copy, chunk, 0, filled));
      } finally {
        closeSync(copy);
      }
    });
    // A sync of the whole file system would collect an error of write-back that is meant for another program.
    await eachFile(to, tree, signal, writeBack);
    await root.sync();
  });
}

/** Evicts the tree from the page cache. Returns how many bytes stayed cached, as a running program's pages do. */
export async function evictTree(root: Buffer, tree: Tree, signal: AbortSignal): Promise<number> {
  let cachedBytes = 0;
  await eachFile(root, tree, signal, async (file, { bytes }) => {
    await evict(file, Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES);
    cachedBytes += bytes * (cachedFraction(file, bytes) ?? 0);
  });
  return Math.round(cachedBytes);
}

/** Reads the tree, and returns the seconds for each byte actually read. Opening and closing files is not timed. */
export async function secondsPerByte(root: Buffer, tree: Tree, signal: AbortSignal): Promise<number> {
  let [totalMs, totalBytes] = [0, 0];
  await eachFile(root, tree, signal, (file, { bytes }) => {
    const startMs = performance.now();
    readThrough(file, bytes, (filled) => {
      totalBytes += filled;
    });
    totalMs += performance.now() - startMs;
  });
  return totalMs / 1000 / totalBytes;
}

/** The dynamic layout score: the layout score of all the tree's blocks, in the order in which they are read. */
export async function layoutScoreOf(root: Buffer, tree: Tree, signal: AbortSignal): Promise<number | null> {
  const extents: Extent[] = [];
  await eachFile(root, tree, signal, async (file, { bytes }) => {
    for (const extent of (await readExtents(file, Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES)) ?? [])
      extents.push(extent);
  });
  return extents.length > 0 ? layoutOf(extents).layout_score : null;
}
