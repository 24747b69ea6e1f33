import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { statfs } from 'node:fs/promises';
import { compareMsOf } from '../../config/schedule.js';
import { openFileWithoutLinks } from '../../host/open-without-links.js';
import type { Volume } from '../../host/volume.js';
import { isOfData } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { readingRoleOf } from '../../model/tracked-file.js';
import { formatBytes, MIB, plural } from '../../model/units.js';
import { PLAIN_METHOD } from '../../probe/method.js';
import { holdsUserData } from '../../probe/survey/catalog.js';
import { FolderPopulation } from '../../probe/survey/folder-population.js';
import type { Reference, Spot } from '../../probe/survey/population.js';
import { bestReferences, referenceOf } from '../../probe/survey/references.js';
import type { SliceOutcome } from '../../probe/survey/slice.js';
import { describeReading } from '../../probe/take-reading.js';
import { bytesOf, testFolderOf } from '../../probe/test-files.js';
import { sum } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { Watch } from '../watches/watched-folder.js';
import type { ListedFolder } from './folder-listing.js';
import { FolderListing } from './folder-listing.js';
import type { SurveySource } from './source.js';

const RESTS_ON_OWN_FILES = "so the verdict rests on ssdwatch's own files and those in track";
/** A file system can have this much in use for its own structures. */
const OVERHEAD = { bytes: 256 * MIB, share: 0.025 };

/** Lets the survey sample the user's data under a watched folder, with ssdwatch's young files there as references. */
export class FolderSource implements SurveySource {
  readonly name: string;
  readonly #folder: Watch;
  readonly #everyMs: number | undefined;
  readonly #context: Context;
  readonly #listing: FolderListing;

  constructor(folder: Watch, context: Context) {
    this.name = folder.settings.dir;
    this.#folder = folder;
    this.#everyMs = compareMsOf(context.settings.schedule);
    this.#context = context;
    this.#listing = new FolderListing(this.name, context);
  }

  monitor(): DriveMonitor | undefined {
    return this.#folder.home?.monitor;
  }

  obstacle(): ReturnType<SurveySource['obstacle']> {
    const { settings, home, hasBeenListed } = this.#folder;
    const { latest, failure } = this.#listing;
    const off = (cause: string): ReturnType<SurveySource['obstacle']> => ({
      state: 'off',
      reason: `the files in ${this.name} are not surveyed, since ${cause}`,
    });
    if (!settings.survey) return off(`survey is false, ${RESTS_ON_OWN_FILES}`);
    if (!this.#everyMs) return off(`comparisons are off, ${RESTS_ON_OWN_FILES}`);
    if (home?.cacheBeneath) return off('a cache may answer their reads');
    if (hasBeenListed && this.#folder.failure === undefined && this.#references().length === 0)
      return off('there are no young files to compare them with');
    if (!latest && failure) return { state: 'not-measurable', reason: `${this.name} cannot be listed: ${failure}` };
    if (latest?.isComplete && !holdsUserData(latest))
      return { state: 'no-data', reason: `${this.name} holds none of your data, ${RESTS_ON_OWN_FILES}` };
    return undefined;
  }

  limits(): string[] {
    const { latest } = this.#listing;
    if (!latest?.isComplete)
      return latest
        ? [`${this.name} is still being listed; the survey covers its first ${plural(latest.filesSeen, 'file')}`]
        : [];
    const { bytes, forbiddenBytes, usedBytes, capacityBytes } = latest;
    const elsewhereBytes =
      usedBytes - bytes - forbiddenBytes - Math.max(OVERHEAD.bytes, OVERHEAD.share * capacityBytes);
    if (elsewhereBytes <= bytes) return [];
    return [
      `${this.name} holds only ${formatBytes(bytes + forbiddenBytes)} of the ${formatBytes(usedBytes)} that its file system has in use, ` +
        `and its survey says nothing of the rest; to survey that too, watch ${this.#folder.home?.volume.mount.mountPoint} as a user who can read all of it`,
    ];
  }

  async isReady(waitMs: number): Promise<boolean> {
    const { home, realDir: dir } = this.#folder;
    if (!home || !dir || !this.#everyMs || this.obstacle()?.state === 'off' || this.#references().length === 0)
      return false;
    const others = this.#folder.allFolders().filter((other) => other !== dir && other !== this.name);
    const skipped = [testFolderOf(dir), this.#context.settings.state_dir, ...others];
    await this.#listing.update(
      { dir, volume: home.volume, skipped, space: () => this.#space(dir) },
      this.#everyMs,
      waitMs,
    );
    this.#context.publish();
    return this.#listing.latest !== undefined;
  }

  async use(work: Parameters<SurveySource['use']>[0]): Promise<SliceOutcome | undefined> {
    const [{ home, realDir: dir }, catalog] = [this.#folder, this.#listing.catalog()];
    if (!home || !dir || !catalog) return undefined;
    const population = new FolderPopulation(dir, catalog, home.volume, this.#context.refreshes.moveTimes);
    const handles: FileHandle[] = [];
    try {
      const references: Reference[] = [];
      for (const path of this.#references()) {
        const file = await openFileWithoutLinks(Buffer.from(path), constants.O_DIRECT).catch(() => undefined);
        if (file) handles.push(file);
        const reference = file && (await referenceOf(path, file));
        if (reference) references.push(reference);
      }
      if (references.length === 0) throw new Error("none of ssdwatch's young files can be read");
      const outcome = await work(population, bestReferences(references));
      const [, goneShare = 0] = outcome.obstacles.find(([obstacle]) => obstacle === 'gone') ?? [];
      const hasFinding = this.#context.recorder.detectors
        .activeFindings()
        .some((one) => isOfData(one) && one.dir === this.name);
      this.#listing.noteChanges(goneShare, (await this.#space(dir)).usedBytes, hasFinding);
      return outcome;
    } finally {
      await Promise.allSettled([population.close(), ...handles.map((handle) => handle.close())]);
    }
  }

  reopen({ path }: Spot): Promise<FileHandle> {
    return openFileWithoutLinks(Buffer.from(path, 'latin1'), constants.O_DIRECT);
  }

  describe(path: string): Reading {
    return describeReading({
      volume: this.#folder.home?.volume as Volume,
      method: PLAIN_METHOD,
      mode: 'survey',
      target: { path },
    });
  }

  #references(): string[] {
    return this.#folder.entries.flatMap(({ tracked }) => (readingRoleOf(tracked) === 'reference' ? tracked.file : []));
  }

  async #space(dir: string): ReturnType<ListedFolder['space']> {
    const { blocks, bfree, bsize } = await statfs(dir);
    const own = this.#folder.entries.flatMap(({ tracked }) =>
      tracked.role === 'user' ? [] : bytesOf(tracked, this.#folder.settings),
    );
    return { usedBytes: (blocks - bfree) * bsize - sum(own), capacityBytes: blocks * bsize };
  }
}
