import type { Stats } from 'node:fs';
import type { Mount } from '../../formats/mountinfo.js';
import { mountOf } from '../../formats/mountinfo.js';
import { bytesOfPath } from '../../formats/path-bytes.js';
import type { Volume } from '../../host/volume.js';
import { wouldChangeAccessTime } from '../../host/volume.js';
import { MIB, SECTOR_BYTES } from '../../model/units.js';
import type { Random } from '../../stats/random.js';
import { ascending } from '../../stats/summary.js';

/**
 * A weighted sample of a folder's files, from which the survey draws. Each file's weight is the number of bytes that it
 * represents. The catalog's size is bounded, however many files the folder has.
 */
export interface Catalog {
  /** In the order of the listing. A path is relative to the folder, with one character for each of its bytes. */
  files: [path: string, weightBytes: number][];
  /** The total bytes of all the files that the sample in `files` represents. */
  bytes: number;
  /** The bytes of other users' files, which are not read because only root could keep their access times unchanged. */
  forbiddenBytes: number;
  filesSeen: number;
}

/**
 * The most files in a catalog. It is eight times the samples in one estimate, so that the choice of files adds little
 * to the estimate's error.
 */
const MOST_FILES = 8192;

interface Entry {
  path: string;
  bytes: number;
  priority: number;
}

/**
 * Priority sampling (Duffield, Lund and Thorup, JACM 2007). A file's priority is its size over a random number, and the
 * highest are kept. A large file stands for itself, and a small one for the others of its kind that were dropped.
 */
export class CatalogBuilder {
  filesSeen = 0;
  readonly #dir: Buffer;
  readonly #volume: Volume;
  readonly #random: Random;
  #entries: Entry[] = [];
  /** The highest priority that has been dropped. */
  #threshold = 0;
  #bytes = 0;
  #forbiddenBytes = 0;

  constructor(dir: string, volume: Volume, random: Random = Math.random) {
    this.#dir = bytesOfPath(dir.replace(/\/?$/, '/'));
    this.#volume = volume;
    this.#random = random;
  }

  add(path: Buffer, stats: Stats): void {
    this.filesSeen++;
    // Holes are not counted, and the bytes of a file with hard links are divided among its names.
    const bytes = Math.min(stats.size, stats.blocks * SECTOR_BYTES) / Math.max(1, stats.nlink);
    if (bytes === 0) return;
    if (wouldChangeAccessTime(stats, this.#volume)) {
      this.#forbiddenBytes += bytes;
      return;
    }
    this.#bytes += bytes;
    const priority = bytes / (1 - this.#random());
    if (priority <= this.#threshold) return;
    this.#entries.push({ path: path.toString('latin1', this.#dir.length), bytes, priority });
    if (this.#entries.length >= 2 * MOST_FILES) this.#trim();
  }

  /** Returns the catalog of the files that have been added so far. */
  catalog(): Catalog {
    this.#trim();
    return {
      files: this.#entries.map(({ path, bytes }) => [path, Math.ceil(Math.max(bytes, this.#threshold))]),
      bytes: Math.round(this.#bytes),
      forbiddenBytes: Math.round(this.#forbiddenBytes),
      filesSeen: this.filesSeen,
    };
  }

  #trim(): void {
    if (this.#entries.length <= MOST_FILES) return;
    this.#threshold = ascending(this.#entries.map(({ priority }) => priority)).at(-MOST_FILES - 1) as number;
    this.#entries = this.#entries.filter(({ priority }) => priority > this.#threshold);
  }
}

/** Whether a folder holds at least 1 MiB. With less, all its samples would fall on a few blocks. */
export function holdsUserData({ bytes, forbiddenBytes }: Pick<Catalog, 'bytes' | 'forbiddenBytes'>): boolean {
  return bytes + forbiddenBytes >= MIB;
}

/** Whether a folder with a device number of its own is on the same file system, as a btrfs subvolume is. */
export function isOnVolume(path: Buffer, { mount }: Volume, mounts: readonly Mount[]): boolean {
  return mountOf(mounts, path.toString())?.device === mount.device;
}
