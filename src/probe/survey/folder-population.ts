import type { Stats } from 'node:fs';
import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { lstat } from 'node:fs/promises';
import { bytesOfPath } from '../../formats/path-bytes.js';
import { readLayout } from '../../host/extents.js';
import { bornMsOf, writtenAtMs } from '../../host/files.js';
import { Leased, NotAFile, openFileWithoutLinks } from '../../host/open-without-links.js';
import type { Volume } from '../../host/volume.js';
import { readMounts, wouldChangeAccessTime } from '../../host/volume.js';
import { codeOf } from '../../model/errors.js';
import { isDriveFault, REQUEST_BYTES } from '../../model/reading.js';
import type { MoveTimes } from '../../model/refresh.js';
import { BLOCK_BYTES, SECOND_MS } from '../../model/units.js';
import { clamp } from '../../stats/summary.js';
import { isAlwaysDirect } from '../cache-guard.js';
import type { FileRange } from '../offsets.js';
import { bytesIn, hasManyExtents, insides } from '../offsets.js';
import type { Catalog } from './catalog.js';
import { isOnVolume } from './catalog.js';
import type { Block, Miss, Population, Spot } from './population.js';
import { locateShare, requestAt } from './population.js';

/**
 * A file modified within this time counts as being written, and is skipped. A direct read would have to wait for its
 * write-back, or force it.
 */
const QUIET_MS = 10 * SECOND_MS;
/** The most extents listed in each sixteenth of a file. It is the number that one FIEMAP call returns. */
const MOST_EXTENTS_PER_PART = 256;
/** The location of slow data is reported to at most this many folder levels. */
const LOCATION_DEPTH = 3;

interface OpenFile {
  file: FileHandle;
  stats: Stats;
  /** Where requests may go. */
  fileRanges: FileRange[];
  /**
   * `plainShare` is the share of the file's allocated space that holds uncompressed data, and `emptyShare` the share
   * that is preallocated but unwritten. The rest is compressed.
   */
  plainShare: number;
  emptyShare: number;
}

/** The files of a folder's catalog. Each is opened when a draw first falls on it. */
export class FolderPopulation implements Population {
  readonly listedBytes: number;
  readonly forbiddenBytes: number;
  readonly drawsPerSample = 2;
  readonly leavesOut = 'cached';
  readonly #dir: string;
  readonly #catalog: Catalog;
  readonly #volume: Volume;
  readonly #moveTimes: MoveTimes | undefined;
  readonly #mounts = readMounts();
  readonly #opened = new Map<string, OpenFile | Miss>();
  readonly #handles: FileHandle[] = [];

  constructor(dir: string, catalog: Catalog, volume: Volume, moveTimes?: MoveTimes) {
    this.#moveTimes = moveTimes;
    this.listedBytes = catalog.bytes;
    this.forbiddenBytes = catalog.forbiddenBytes;
    this.#dir = bytesOfPath(dir.replace(/\/?$/, '/')).toString('latin1');
    this.#catalog = catalog;
    this.#volume = volume;
  }

  async draw(
    positions: readonly number[],
    onOpen: (spot: Spot) => void,
    signal: AbortSignal,
  ): Promise<(Block | Miss)[]> {
    const { files } = this.#catalog;
    if (files.length === 0) return positions.map(() => 'forbidden');
    const drawn: (Block | Miss)[] = [];
    for (const position of positions) {
      signal.throwIfAborted();
      const [[relativePath, weightBytes], intoBytes] = locateShare(files, ([, bytes]) => bytes, position);
      const path = this.#dir + relativePath;
      const spot = { name: textOfPath(path), path, offset: 0, bytes: BLOCK_BYTES };
      onOpen(spot);
      const opened = this.#opened.get(path) ?? (await this.#open(path).catch((error: unknown) => missOf(error, spot)));
      this.#opened.set(path, opened);
      const location = textOfPath(relativePath).split('/').slice(0, -1).slice(0, LOCATION_DEPTH).join('/');
      drawn.push(isOpen(opened) ? blockAt(opened, intoBytes / weightBytes, { ...spot, location }) : opened);
    }
    await this.#dateMovedData(drawn.filter((one) => typeof one === 'object' && 'file' in one));
    return drawn;
  }

  async recheck({ path, file }: Block): Promise<Miss | undefined> {
    const { stats: before } = this.#opened.get(path) as OpenFile;
    return (await file.stat()).mtimeMs === before.mtimeMs ? undefined : 'written';
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#handles.map((handle) => handle.close()));
  }

  /** A refreshed file keeps its times, but its data is only as old as the move. */
  async #dateMovedData(blocks: readonly Block[]): Promise<void> {
    const asked = blocks.map(({ path, offset }) => {
      const { stats } = this.#opened.get(path) as OpenFile;
      return { inode: stats.ino, bornMs: bornMsOf(stats), offsetBytes: offset };
    });
    const timesMs = (await this.#moveTimes?.(this.#volume.drive.drive, asked)) ?? [];
    for (const [at, block] of blocks.entries())
      block.ageS = clamp((Date.now() - (timesMs[at] ?? 0)) / SECOND_MS, 0, block.ageS ?? 0);
  }

  async #open(path: string): Promise<OpenFile | Miss> {
    const bytes = Buffer.from(path, 'latin1');
    if (!isOnVolume(bytes, this.#volume, this.#mounts)) return 'gone';
    // This is checked before the file is opened, since having it open would keep its writer from taking a lease.
    if (isBeingWritten(await lstat(bytes))) return 'written';
    const file = await openFileWithoutLinks(bytes, constants.O_DIRECT);
    this.#handles.push(file);
    const stats = await file.stat();
    if (stats.size === 0) return 'no-data';
    if (wouldChangeAccessTime(stats, this.#volume)) return 'forbidden';
    // On ext4, a direct read of some files goes through the page cache, and would fill it.
    if (this.#volume.mount.type === 'ext4' && !isAlwaysDirect(file, this.#volume)) return 'cached';
    const layout = await readLayout(file, stats.size, { mostPerPart: MOST_EXTENTS_PER_PART, phase: Math.random() });
    if (!layout) return 'cached';
    const { plain, extents, unwritten } = layout;
    const allBytes = bytesIn(extents) + bytesIn(unwritten);
    if (plain.length === 0)
      return extents.length > 0 ? 'cached' : allBytes > 0 ? 'no-data' : layout.hasUnplacedData ? 'written' : 'cached';
    // Slow extent starts are a finding of their own, and must not pass for aging.
    const inside = hasManyExtents(plain, bytesIn(plain)) ? insides(plain, REQUEST_BYTES) : [];
    const fileRanges = inside.length > 0 ? inside : plain;
    return {
      file,
      stats,
      fileRanges,
      plainShare: bytesIn(plain) / allBytes,
      emptyShare: bytesIn(unwritten) / allBytes,
    };
  }
}

function textOfPath(path: string): string {
  return Buffer.from(path, 'latin1').toString();
}

function isOpen(opened: OpenFile | Miss): opened is OpenFile {
  return typeof opened === 'object' && 'file' in opened;
}

function isBeingWritten({ mtimeMs }: Stats): boolean {
  return Math.abs(Date.now() - mtimeMs) < QUIET_MS;
}

function missOf(error: unknown, spot: Spot): Miss {
  const code = codeOf(error) ?? 'EINVAL';
  if (error instanceof NotAFile || ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(code)) return 'gone';
  if (error instanceof Leased || code === 'EAGAIN') return 'leased';
  return isDriveFault(code) ? { failed: spot, error: code } : code === 'EINVAL' ? 'cached' : 'forbidden';
}

function blockAt(
  { file, stats, fileRanges, plainShare, emptyShare }: OpenFile,
  share: number,
  about: Omit<Block, 'file'>,
): Block | Miss {
  if (plainShare < 1 && share >= plainShare) return share < plainShare + emptyShare ? 'no-data' : 'cached';
  const ageS = Math.max(0, (Date.now() - writtenAtMs(stats)) / SECOND_MS);
  return { ...about, ...requestAt(fileRanges, share / plainShare), file, ageS };
}
