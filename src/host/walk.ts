import { constants, lstatSync, type Stats } from 'node:fs';
import { setImmediate as yieldToEvents } from 'node:timers/promises';
import { KIB } from '../model/units.js';
import { openForReading } from './files.js';
import { getdents } from './libc.js';

interface WalkEntry {
  /** In bytes, since a name need not be text. */
  path: Buffer;
  stats: Stats;
}

// struct linux_dirent64, from getdents(2)
const DIRENT = { length: 16, name: 19 };
const SLASH = Buffer.from('/');

/**
 * Everything under a folder on the same file system, each folder before what is in it, through no symbolic link.
 * `mayEnter` is asked about each folder with another device number, as a btrfs subvolume has.
 * It holds one batch of names for each level, and lists them itself because Node's way changes a folder's access time.
 */
export async function* walk(
  folder: Buffer,
  onUnreadable: (error: unknown) => void,
  mayEnter = (_folder: Buffer): boolean => false,
): AsyncGenerator<WalkEntry> {
  const handle = await openForReading(folder, constants.O_DIRECTORY | constants.O_NOFOLLOW).catch(onUnreadable);
  if (!handle) return;
  try {
    const { dev } = await handle.stat();
    const batch = Buffer.allocUnsafe(16 * KIB);
    const prefix = folder.equals(SLASH) ? folder : Buffer.concat([folder, SLASH]);
    for (let filled = 1; filled > 0; await yieldToEvents()) {
      filled = getdents(handle.fd, batch, batch.length);
      if (filled < 0) onUnreadable(new Error(`cannot list ${folder}`));
      for (let at = 0; at < filled; at += batch.readUInt16LE(at + DIRENT.length)) {
        const name = batch.subarray(at + DIRENT.name, batch.indexOf(0, at + DIRENT.name));
        if (name.length <= 2 && /^\.\.?$/.test(name.toString())) continue;
        const path = Buffer.concat([prefix, name]);
        const stats = statsOf(path, onUnreadable);
        if (!stats || (stats.dev !== dev && !(stats.isDirectory() && mayEnter(path)))) continue;
        yield { path, stats };
        if (stats.isDirectory()) yield* walk(path, onUnreadable, mayEnter);
      }
    }
  } finally {
    await handle.close();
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
