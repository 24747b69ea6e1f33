import { closeSync, constants, fsyncSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { syncFileSystem } from '../../host/calls.js';
import type { Treatment } from './factors.js';

/** The path of a folder in a binary tree of folders, which are numbered breadth-first with the root as 0. */
function folderAt(root: string, place: number): string {
  return place === 0 ? root : `${folderAt(root, (place - 1) >> 1)}/${place}`;
}

/** A density of 0.2 writes the last fifth of the chunk; 1.2 writes all of it, and then that fifth again. */
function writeChunk(fd: number, endBytes: number, chunkBytes: number, density: number): void {
  for (const share of density > 1 ? [1, density - 1] : [density]) {
    const bytes = Math.round(share * chunkBytes);
    writeSync(fd, Buffer.alloc(bytes, 0x5a), 0, bytes, endBytes - bytes);
  }
}

/** Writes a treatment's files, their chunks by turns, and returns their paths. */
export function writeFiles(root: string, treatment: Treatment): string[] {
  const { FileSize, ChunkCount, InternalDensity, ChunkOrder, Fsync, Sync, FileCount, DirectorySpan } = treatment;
  const places = FileCount === 1 ? [DirectorySpan] : [1, DirectorySpan];
  for (let place = 1; place <= DirectorySpan; place++) mkdirSync(folderAt(root, place));
  const paths = places.map((place, index) => `${folderAt(root, place)}/file-${index}`);
  const chunkBytes = FileSize / ChunkCount;
  let open: number[] = [];
  try {
    for (const [step, chunk] of [...ChunkOrder].entries()) {
      if (open.length === 0) open = paths.map((path) => openSync(path, constants.O_WRONLY | constants.O_CREAT));
      for (const fd of open) {
        writeChunk(fd, (Number(chunk) + 1) * chunkBytes, chunkBytes, InternalDensity);
        if (Fsync[step] === '1') fsyncSync(fd);
      }
      if (Sync[step] === '0') continue;
      for (const fd of open.splice(0)) closeSync(fd);
      syncFileSystem(root);
    }
    return paths;
  } finally {
    for (const fd of open) closeSync(fd);
  }
}
