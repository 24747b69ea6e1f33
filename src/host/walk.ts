import { constants, lstatSync, type Stats } from 'node:fs';
import { type FileHandle, lstat } from 'node:fs/promises';
import { bytesOfPath, pathOfBytes } from '../formats/path-bytes.js';
import { codeOf } from '../model/errors.js';
import { KIB } from '../model/units.js';
import { openForReading, pathIn } from './files.js';
import { checked, getdents, lseek } from './libc.js';
import { openFolderWithoutLinks } from './open-without-links.js';

// Each folder is opened through the descriptor of its parent, so a folder that is swapped for a link leads nowhere.

interface WalkEntry {
  /** In bytes, since a name need not be text. */
  path: Buffer;
  stats: Stats;
}

type OnUnreadable = (error: unknown, path: Buffer) => void;

// struct linux_dirent64, from getdents(2)
const DIRENT = { next: 8, length: 16, type: 18, name: 19 };
const SEEK_SET = 0;
const TYPE = { unknown: 0, folder: 4, file: 8 };
const SLASH = Buffer.from('/');

/**
 * Lists a folder in batches, so that only one batch of names is in memory. It calls getdents directly, because Node's
 * own listing changes the folder's access time.
 */
async function* batchesOf(folder: FileHandle): AsyncGenerator<{ name: Buffer; type: number; next: bigint }[]> {
  const bytes = Buffer.allocUnsafe(16 * KIB);
  for (let filled = 1; filled > 0; ) {
    filled = await getdents(folder.fd, bytes, bytes.length);
    const batch = [];
    for (let at = 0; at < filled; at += bytes.readUInt16LE(at + DIRENT.length)) {
      const name = bytes.subarray(at + DIRENT.name, bytes.indexOf(0, at + DIRENT.name));
      if (name.length > 2 || !/^\.\.?$/.test(name.toString()))
        batch.push({ name, type: bytes.readUInt8(at + DIRENT.type), next: bytes.readBigInt64LE(at + DIRENT.next) });
    }
    yield batch;
  }
}

function openSubfolder(folder: FileHandle, name: Buffer): Promise<FileHandle> {
  return openForReading(pathIn(folder, name), constants.O_DIRECTORY | constants.O_NOFOLLOW);
}

/**
 * Yields everything under a real path on the same file system, each folder before its contents, and follows no symbolic
 * link. `mayEnter` decides whether to enter a folder with another device number, such as a btrfs subvolume. With
 * `isBlocking`, the walk is several times faster, but a drive that hangs stops the whole process.
 */
export function walk(
  root: Buffer,
  onUnreadable: OnUnreadable,
  mayEnter = (_folder: Buffer): boolean => false,
  { isBlocking = true, skips = (_folder: Buffer): boolean => false } = {},
): AsyncGenerator<WalkEntry> {
  async function* descend(folderPath: Buffer, opening: Promise<FileHandle>): AsyncGenerator<WalkEntry> {
    let folder: FileHandle | undefined;
    try {
      folder = await opening;
      const { dev } = await folder.stat();
      const prefix = folderPath.equals(SLASH) ? folderPath : Buffer.concat([folderPath, SLASH]);
      for await (const batch of batchesOf(folder)) {
        for (const { name } of batch) {
          const path = Buffer.concat([prefix, name]);
          const onError = (error: unknown): undefined => {
            if (codeOf(error) !== 'ENOENT') onUnreadable(error, path);
          };
          const stats = isBlocking
            ? statsOf(pathIn(folder, name), onError)
            : await lstat(pathIn(folder, name)).catch(onError);
          if (!stats || (stats.dev !== dev && !(stats.isDirectory() && mayEnter(path)))) continue;
          yield { path, stats };
          if (stats.isDirectory() && !skips(path)) yield* descend(path, openSubfolder(folder, name));
        }
      }
    } catch (error) {
      onUnreadable(error, folderPath);
    } finally {
      await folder?.close();
    }
  }
  return descend(root, openFolderWithoutLinks(root));
}

/**
 * The entries of one folder, from a position that an earlier listing gave, each with the position after it. ext4 and
 * XFS keep a position valid through other changes to the folder and through restarts, since NFS servers depend on that.
 */
export async function* entriesFrom(
  folder: FileHandle,
  folderPath: Buffer,
  position: bigint,
  onUnreadable: OnUnreadable,
): AsyncGenerator<WalkEntry & { next: bigint }> {
  checked(Number(lseek(folder.fd, position, SEEK_SET)));
  const prefix = folderPath.equals(SLASH) ? folderPath : Buffer.concat([folderPath, SLASH]);
  for await (const batch of batchesOf(folder)) {
    for (const { name, next } of batch) {
      const path = Buffer.concat([prefix, name]);
      const stats = statsOf(pathIn(folder, name), (error) => onUnreadable(error, path));
      if (stats) yield { path, stats, next };
    }
  }
}

function statsOf(path: Buffer, onUnreadable: (error: unknown) => void): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    onUnreadable(error);
    return undefined;
  }
}

/**
 * The regular files that lie at most `depth` folders below a real path, by their paths from there. Unlike `walk` it
 * enters other file systems, reads no inodes, and never makes the main thread wait for a drive.
 */
export function fileNamesUnder(root: string, depth: number): AsyncGenerator<string> {
  async function* descend(prefix: string, opening: Promise<FileHandle>, depthLeft: number): AsyncGenerator<string> {
    let folder: FileHandle | undefined;
    try {
      folder = await opening;
      for await (const batch of batchesOf(folder)) {
        for (const { name, type: listed } of batch) {
          const type = listed === TYPE.unknown ? await typeAt(pathIn(folder, name)) : listed;
          if (type === TYPE.file) yield `${prefix}${pathOfBytes(name)}`;
          if (type === TYPE.folder && depthLeft > 0)
            yield* descend(`${prefix}${pathOfBytes(name)}/`, openSubfolder(folder, name), depthLeft - 1);
        }
      }
    } catch {
      // A folder that cannot be listed has no files to offer.
    } finally {
      await folder?.close();
    }
  }
  return descend('', openFolderWithoutLinks(bytesOfPath(root)), depth);
}

async function typeAt(path: Buffer): Promise<number> {
  const stats = await lstat(path).catch(() => undefined);
  return stats?.isFile() ? TYPE.file : stats?.isDirectory() ? TYPE.folder : TYPE.unknown;
}
