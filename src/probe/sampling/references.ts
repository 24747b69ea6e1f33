import { constants } from 'node:fs';
import { lstat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { isWithin } from '../../formats/mountinfo.js';
import { closingOnError, openForReading, pathOfHandle, using } from '../../host/files.js';
import { assertSpareRoom, openNameless, syncNameless } from '../../host/nameless-file.js';
import { openFolderWithoutLinks } from '../../host/open-without-links.js';
import type { Volume } from '../../host/volume.js';
import { walk } from '../../host/walk.js';
import { isSettled, isSurelyYoung } from '../../judge/references.js';
import { MIB } from '../../model/units.js';
import { RoomBeneath } from '../room-beneath.js';
import { isKeptUnread, REFERENCE_NAMES, testFolderOf } from '../test-files.js';
import { fill } from '../write-test-files.js';
import { type Candidate, candidateOf, KINDS, openFile, reasonToSkip, type Source, sourceOf } from './source.js';

// Finds data to compare a file with. `judge/references.ts` says what each of them can prove.

export const FRESH_BYTES = 32 * MIB;
/**
 * The requests to a reference in each look. Few are needed, since a reference is healthy and has no rare slow requests
 * to find.
 */
const REQUESTS = 32;
const NEIGHBOURS = { most: 8, listed: 256 };

/**
 * Opens the candidates as references, and drops those that are unreadable or fragmented. The caller closes the rest.
 */
async function openAll(candidates: readonly Candidate[], volume: Volume): Promise<Source[]> {
  const opened: Source[] = [];
  for (const candidate of candidates) {
    const source = await openFile(candidate, REQUESTS, volume).catch(() => undefined);
    if (source?.kind !== undefined && source.kind in KINDS) opened.push(source);
    else await source?.handle.close();
  }
  return opened;
}

/** Opens the daemon's reference files, if it keeps some in `dir` or in a parent folder on the same file system. */
export async function openDaemonReferences(dir: string, device: number, volume: Volume): Promise<Source[]> {
  const { mountPoint } = volume.mount;
  for (let above = dir; isWithin(above, mountPoint); above = dirname(above)) {
    const candidates: Candidate[] = [];
    for (const name of REFERENCE_NAMES) {
      const path = join(testFolderOf(above), name);
      const stats = await lstat(path).catch(() => undefined);
      if (stats?.isFile() && stats.dev === device && !reasonToSkip(stats, volume))
        candidates.push(candidateOf(Buffer.from(path), stats));
    }
    if (candidates.length > 0) return openAll(candidates, volume);
    if (above === mountPoint) break;
  }
  return [];
}

/**
 * Opens the files under `file`'s folder that are nearest to it in age. They show whether a small slowdown also affects
 * older data, as it would if the cause were leaving the SLC cache.
 */
export async function openNeighbours(
  file: Candidate,
  volume: Volume,
  isTaken: (inode: number) => boolean,
): Promise<Source[]> {
  const candidates: Candidate[] = [];
  let listed = 0;
  for await (const { path, stats } of walk(
    folderOf(file.path),
    () => undefined,
    () => false,
  )) {
    const isFit = stats.isFile() && stats.dev === file.device && !reasonToSkip(stats, volume);
    if (isFit && !isTaken(stats.ino) && !isKeptUnread(path.toString())) candidates.push(candidateOf(path, stats));
    if (++listed >= NEIGHBOURS.listed) break;
  }
  const distanceOf = ({ age }: Candidate): number => Math.abs(age.latestMs - file.age.latestMs);
  return openAll(candidates.sort((a, b) => distanceOf(a) - distanceOf(b)).slice(0, NEIGHBOURS.most), volume);
}

export function folderOf(path: Buffer): Buffer {
  return path.subarray(0, Math.max(1, path.lastIndexOf('/')));
}

/**
 * Whether a fresh reference must be written. It need not be if a reference is young and has already left the SLC cache,
 * since that is a better basis for comparison than newly written data.
 */
export function needsFreshData(references: readonly Source[]): boolean {
  const nowMs = Date.now();
  return !references.some(({ age }) => isSettled(age, nowMs) && isSurelyYoung(age, nowMs));
}

/** Writes a new reference as a file with no name, which the kernel frees when it is closed or this process dies. */
export async function writeFreshReference(
  dir: Buffer,
  volume: Volume,
  signal: AbortSignal,
  { room = new RoomBeneath(), bytes = FRESH_BYTES } = {},
): Promise<Source> {
  await room.take(volume.mount.device, bytes);
  const file = await using(await openFolderWithoutLinks(dir), async (folder) => {
    await assertSpareRoom(folder, bytes);
    return openNameless(pathOfHandle(folder));
  });
  return using(file, async () => {
    const sync = (): Promise<void> => syncNameless(file);
    await fill(file, bytes, signal, () => undefined, sync);
    return closingOnError(await openForReading(pathOfHandle(file), constants.O_DIRECT), async (direct) => {
      const candidate = candidateOf(Buffer.from('the fresh reference'), await direct.stat());
      // Fragmented free space gives a fragmented reference, which still counts as unfragmented here. Fragmentation can
      // only slow the reference, so it cannot make other data look slow.
      return { ...(await sourceOf(candidate, direct, 2 * REQUESTS, volume)), kind: KINDS.long };
    });
  });
}

export async function closeAll(sources: readonly Source[]): Promise<void> {
  await Promise.allSettled(sources.map(({ handle }) => handle.close()));
}
