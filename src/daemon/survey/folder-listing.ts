import { pause } from '../../host/clock.js';
import type { Volume } from '../../host/volume.js';
import { readMounts } from '../../host/volume.js';
import { walk } from '../../host/walk.js';
import { causeOf } from '../../model/errors.js';
import { DAY_MS, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import type { Catalog } from '../../probe/survey/catalog.js';
import { CatalogBuilder, isOnVolume } from '../../probe/survey/catalog.js';
import { isTestFile } from '../../probe/test-files.js';
import type { Listing } from '../../store/listing.js';
import { catalogOf, listingNote, packFiles } from '../../store/listing.js';
import type { Note } from '../../store/note.js';
import type { Context } from '../context.js';

/**
 * The time between listings is one comparison interval per `filesPerComparison` files. By default that is hourly for a
 * small folder, and monthly for ten million files.
 */
const RENEWAL = { filesPerComparison: 14_400, leastMs: 5 * SECOND_MS, mostMs: 30 * DAY_MS };
/**
 * When `share` of the data has been added or removed, the next listing comes `hurry` times sooner. During a finding a
 * smaller share of missing files is enough, because the finding cannot end while the catalog lists slow files that are
 * gone.
 */
const STALE = { share: 0.25, shareBesideFinding: 0.01, hurry: 10 };
/**
 * If more than this share of the sampled files is gone, the catalog is useless and the folder is listed again at once.
 */
const USELESS_SHARE = 0.5;
/** A repeated listing is limited to this rate, so that the kernel evicts its inodes before those of other programs. */
const RENEWAL_FILES_PER_S = 2000;
/** A first listing publishes a partial catalog after this long, and again each time that its running time doubles. */
const FIRST_PART_MS = MINUTE_MS;
/** A folder with fewer files is listed in a moment, so its catalog is not worth storing. */
const LEAST_STORED_FILES = 2000;

/**
 * Keeps the catalog of one watched folder: lists it in the background, renews it slowly, and stores it for the next
 * start.
 */
export class FolderListing {
  latest: Listing | undefined;
  /** Why the last listing failed. It is tried again with each comparison. */
  failure: string | undefined;
  readonly #note: Note<Listing>;
  readonly #context: Context;
  readonly #news = new EventTarget();
  #isListing = false;
  #hurry = 1;

  constructor(watchedDir: string, context: Context) {
    this.#note = listingNote(watchedDir);
    this.#context = context;
    this.latest = context.store.note(this.#note);
  }

  catalog(): Catalog | undefined {
    return this.latest && catalogOf(this.latest);
  }

  /**
   * Brings the next listing forward if the folder has changed much. `goneShare` is the share of a slice's samples whose
   * files no longer exist, and `usedBytes` is what the file system has in use now.
   */
  noteChanges(goneShare: number, usedBytes: number, hasFinding: boolean): void {
    const { bytes = 0, usedBytes: usedBefore = 0 } = this.latest ?? {};
    const isStale =
      goneShare > STALE[hasFinding ? 'shareBesideFinding' : 'share'] ||
      Math.abs(usedBytes - usedBefore) > STALE.share * bytes;
    this.#hurry = goneShare > USELESS_SHARE ? Number.POSITIVE_INFINITY : isStale ? STALE.hurry : 1;
  }

  /** Starts a listing if one is due. Waits up to `waitMs` for it if the folder is small or has no catalog yet. */
  async update(folder: ListedFolder, everyMs: number, waitMs: number): Promise<void> {
    if (this.latest?.dir !== folder.dir || this.latest.drive !== folder.volume.drive.drive) this.latest = undefined;
    const { filesSeen = 0, listedAtMs = 0, isComplete = false } = this.latest ?? {};
    const intervalMs = Math.min(RENEWAL.mostMs, everyMs * Math.max(1, filesSeen / RENEWAL.filesPerComparison));
    const restMs = Math.max(RENEWAL.leastMs, intervalMs / this.#hurry - everyMs / 2);
    if (!this.#isListing && (!isComplete || Math.abs(Date.now() - listedAtMs) >= restMs)) {
      this.#isListing = true;
      void this.#list(folder, isComplete)
        .then(() => undefined, causeOf)
        .then((failure) => {
          this.failure = failure;
        })
        .finally(() => {
          this.#isListing = false;
          this.#news.dispatchEvent(new Event('listed'));
        });
    }
    if (!this.#isListing || filesSeen >= LEAST_STORED_FILES) return;
    const listed = new AbortController();
    const onListed = (): void => listed.abort();
    this.#news.addEventListener('listed', onListed);
    this.#context.signal.addEventListener('abort', onListed);
    await pause(waitMs, listed.signal);
    this.#news.removeEventListener('listed', onListed);
    this.#context.signal.removeEventListener('abort', onListed);
  }

  async #list({ dir, volume, skipped, space }: ListedFolder, isRenewal: boolean): Promise<void> {
    const { store, signal } = this.#context;
    const [builder, mounts, startMs] = [new CatalogBuilder(dir, volume), readMounts(), performance.now()];
    const publish = async (isComplete: boolean): Promise<void> => {
      const { files, ...sizes } = builder.catalog();
      const packedFiles = packFiles(files);
      const wasStored = (this.latest?.filesSeen ?? 0) >= LEAST_STORED_FILES;
      this.latest = {
        ...sizes,
        ...(await space()),
        packedFiles,
        dir,
        drive: volume.drive.drive,
        listedAtMs: Date.now(),
        isComplete,
      };
      this.#hurry = 1;
      if (wasStored || sizes.filesSeen >= LEAST_STORED_FILES) store.setNote(this.#note, this.latest);
      this.#news.dispatchEvent(new Event('listed'));
    };
    const root = Buffer.from(dir);
    const onUnreadable = (error: unknown, path: Buffer): void => {
      if (path.equals(root)) throw error;
    };
    const options = { isBlocking: false, skips: (folder: Buffer): boolean => skipped.includes(folder.toString()) };
    let partDueMs = FIRST_PART_MS;
    for await (const { path, stats } of walk(
      root,
      onUnreadable,
      (folder) => isOnVolume(folder, volume, mounts),
      options,
    )) {
      if (signal.aborted) return;
      if (!stats.isFile() || isTestFile(path)) continue;
      builder.add(path, stats);
      const elapsedMs = performance.now() - startMs;
      const aheadMs = (builder.filesSeen / RENEWAL_FILES_PER_S) * SECOND_MS - elapsedMs;
      if (isRenewal && aheadMs > SECOND_MS) await pause(aheadMs, signal);
      if (isRenewal || elapsedMs < partDueMs) continue;
      partDueMs *= 2;
      if (builder.filesSeen > (this.latest?.filesSeen ?? 0)) await publish(false);
    }
    await publish(true);
  }
}

export interface ListedFolder {
  /** A real path. */
  dir: string;
  volume: Volume;
  /** Folders that are ssdwatch's own, or another watch's. */
  skipped: readonly string[];
  space(): Promise<Pick<Listing, 'usedBytes' | 'capacityBytes'>>;
}
