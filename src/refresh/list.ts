import { realpath, stat } from 'node:fs/promises';
import { mountOf } from '../formats/mountinfo.js';
import { readMounts, volumeOf } from '../host/volume.js';
import { walk } from '../host/walk.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import type { Watcher } from '../model/progress.js';
import { plural } from '../model/units.js';
import { type Listed, REPLACED, whyNotOn } from './subject.js';

/** Each has a line in the result, and takes about a kilobyte until then. */
const MAX_FILES = 500_000;
const ON_A_DEVICE =
  'it is a block device: have its array or pool rebuild it, or, while nothing uses it, rewrite it with badblocks -n';

export interface Listing {
  files: Listed[];
  skipped: { file: string; reason: string }[];
}

/** The files at and under these paths, each once. Under a folder it follows no links, and stays on that file system. */
export async function list(paths: readonly string[], { signal, onProgress }: Watcher): Promise<Listing> {
  const [files, skipped] = [new Map<string, Listed>(), [] as Listing['skipped']];
  const add = ({ path, stats: { dev, ino, size, uid }, volume }: Listed): void => {
    if (!files.has(`${dev} ${ino}`)) files.set(`${dev} ${ino}`, { path, stats: { dev, ino, size, uid }, volume });
    if (files.size > MAX_FILES) throw new InputError(`more than ${MAX_FILES} files; name their folders one at a time`);
  };
  const reals: string[] = [];
  for (const path of paths)
    reals.push(
      await realpath(path).catch((error: unknown) => Promise.reject(new InputError(`${path}: ${causeOf(error)}`))),
    );
  for (const file of reals) {
    const stats = await stat(file);
    const volume = await volumeOf(file).catch(causeOf);
    const unfit =
      stats.isFile() || stats.isDirectory()
        ? undefined
        : stats.isBlockDevice()
          ? ON_A_DEVICE
          : 'it is not a regular file';
    const reason = unfit ?? (typeof volume === 'string' ? volume : whyNotOn(volume));
    if (reason || typeof volume === 'string') skipped.push({ file, reason: reason ?? '' });
    else if (stats.isFile()) add({ path: Buffer.from(file), stats, volume });
    else {
      const onUnreadable = (error: unknown, path: Buffer): void =>
        void skipped.push({ file: path.toString(), reason: codeOf(error) === 'ENOTDIR' ? REPLACED : causeOf(error) });
      const onOtherMount = (folder: Buffer): boolean => {
        const { type = 'another' } = mountOf(readMounts(), folder.toString()) ?? {};
        skipped.push({
          file: folder.toString(),
          reason: `it is a file system of its own (${type}); name it to have it refreshed`,
        });
        return false;
      };
      for await (const entry of walk(Buffer.from(file), onUnreadable, onOtherMount)) {
        signal.throwIfAborted();
        if (entry.stats.isFile()) add({ ...entry, volume });
        onProgress(`listing ${plural(files.size, 'file')}`, 0);
      }
    }
  }
  return { files: [...files.values()], skipped };
}
