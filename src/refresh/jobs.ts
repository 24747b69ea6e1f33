import { hash } from 'node:crypto';
import type { Stats } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { isWithin } from '../formats/mountinfo.js';
import { bytesOfPath, pathOfBytes } from '../formats/path-bytes.js';
import { bornMsOf } from '../host/files.js';
import { type Volume, volumeOf } from '../host/volume.js';
import { causeOf, InputError } from '../model/errors.js';
import { plural } from '../model/units.js';
import { folderOf } from '../probe/sampling/references.js';
import { groupBy } from '../stats/curves.js';
import { type Listed, whyNotOn } from './open-file.js';
import type { Refusal } from './result.js';

const ON_A_DEVICE =
  'it is a block device: have its array or pool rebuild it, or, while nothing uses it, rewrite it with badblocks -n';

/** What one pass goes through: a folder, or all the files that were named on one file system. */
export interface Job {
  name: string;
  /** The same in every run on the same folder or files. It changes if they are replaced. */
  identity: string;
  /** The job's folder, or the folder of its first file. */
  dir: Buffer;
  files?: Listed[];
  volume: Volume;
  device: number;
}

/** Each file is in one job at most. Throws if a path does not exist. */
export async function jobsOf(paths: readonly string[]): Promise<{ jobs: Job[]; refusals: Refusal[] }> {
  const [named, refusals] = [new Map<string, Listed>(), [] as Refusal[]];
  for (const given of paths) {
    const path = await realpath(bytesOfPath(given), 'buffer').catch((error: unknown) => {
      throw new InputError(`${given}: ${causeOf(error)}`);
    });
    const [stats, volume] = [await stat(path), await volumeOf(path.toString()).catch(causeOf)];
    const reason = whyNotAFile(stats) ?? (typeof volume === 'string' ? volume : whyNotOn(volume));
    const key = `${stats.dev} ${stats.ino}`;
    if (reason) refusals.push({ file: pathOfBytes(path), reason });
    else if (typeof volume !== 'string' && !named.has(key)) named.set(key, { path, stats, volume });
  }
  const folders = [...named.values()].filter(({ stats }) => stats.isDirectory());
  const isCovered = (one: Listed): boolean =>
    folders.some(
      (folder) =>
        folder !== one &&
        folder.stats.dev === one.stats.dev &&
        isWithin(pathOfBytes(one.path), pathOfBytes(folder.path)),
    );
  const groups = groupBy(
    [...named.values()].filter((one) => !isCovered(one)),
    (one) => (one.stats.isDirectory() ? one : one.stats.dev),
  );
  return { jobs: [...groups.values()].map(jobOf), refusals };
}

function whyNotAFile(stats: Stats): string | undefined {
  if (stats.isFile() || stats.isDirectory()) return undefined;
  return stats.isBlockDevice() ? ON_A_DEVICE : 'it is not a regular file';
}

function jobOf(group: Listed[]): Job {
  const { path, stats, volume } = group[0] as Listed;
  const members = group.map((one) => [one.path.toString('latin1'), one.stats.ino, bornMsOf(one.stats)]);
  const common = { identity: hash('sha1', JSON.stringify([volume.drive.drive, members])), volume, device: stats.dev };
  if (stats.isDirectory()) return { ...common, name: pathOfBytes(path), dir: path };
  const others = group.length > 1 ? ` and ${plural(group.length - 1, 'other file')}` : '';
  return { ...common, name: `${path}${others}`, dir: folderOf(path), files: group };
}
