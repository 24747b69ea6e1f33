import type { WatchSettings } from '../../config/settings.js';
import { isWithin, mountOf } from '../../formats/mountinfo.js';
import { mayRead } from '../../host/block-device.js';
import type { Disk } from '../../host/block-stack.js';
import { exists } from '../../host/files.js';
import { membersOf, readMounts } from '../../host/volume.js';
import { causeOf, InputError } from '../../model/errors.js';
import type { FileRecord, TrackedFile } from '../../model/tracked-file.js';
import { formatBytes, plural } from '../../model/units.js';
import { pathTopic } from '../../outputs/problems.js';
import { deadlineMs } from '../../probe/deadline.js';
import { NotMounted } from '../../probe/expected-mount.js';
import { isEssential, testFiles, testFolderOf } from '../../probe/test-files.js';
import { findUserFiles, MAX_TRACKED_FILES, userFileBytes } from '../../probe/user-files.js';
import { assertFolderIsNoLink } from '../../probe/write-test-files.js';
import { noteNamed } from '../../store/note.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { FileSystem, FileSystems } from './file-systems.js';
import { FolderReads } from './folder-reads.js';
import { locate } from './locate-folder.js';
import { inodeOf, type Offer } from './shared-files.js';
import type { WatchedFile } from './watched-file.js';
import { keepFiles } from './write-due-files.js';

/** One watched folder: where it is, and which files it has just now. */
export class Watch {
  readonly settings: WatchSettings;
  readonly reads: FolderReads;
  /** The file system of the folder when it was last seen. */
  home: FileSystem | undefined;
  realDir: string | undefined;
  hasBeenListed = false;
  /** Why ssdwatch's own test files could not be written in the folder, if they could not. */
  #unwritable: string | undefined;
  /** What went wrong in the latest listing of its files. */
  failure: unknown;
  readonly #fileSystems: FileSystems;
  readonly #context: Context;
  readonly #stored: readonly FileRecord[];
  /** All the files that the watch has found, including those that are read by another watch or under another name. */
  #found: { entry: WatchedFile; offer: Offer }[] = [];
  #listing: Promise<unknown> | undefined;
  #locatingSinceMs: number | undefined;

  /** `stored` is what the last daemon knew, which keeps a restart from reading the daily files again. */
  constructor(settings: WatchSettings, fileSystems: FileSystems, context: Context, stored: readonly FileRecord[]) {
    this.settings = settings;
    this.reads = new FolderReads(settings, fileSystems, context);
    this.#fileSystems = fileSystems;
    this.#context = context;
    this.#stored = stored;
  }

  get entries(): WatchedFile[] {
    return this.#found.flatMap(({ entry, offer }) => (this.#fileSystems.files.isTaken(offer) ? entry : []));
  }

  /** The drives that its files are on. */
  monitors(): DriveMonitor[] {
    return [...new Set(this.entries.map(({ fileSystem }) => fileSystem.monitor))];
  }

  /** Whether locating the folder has been under way for longer than any working drive would take. */
  isHung(): boolean {
    return performance.now() - (this.#locatingSinceMs ?? Number.NaN) > deadlineMs(0);
  }

  /** Whether the watch has files on this drive. True for every drive until the folder has been listed. */
  mayReach(drive: string): boolean {
    return !this.hasBeenListed || this.monitors().some((monitor) => monitor.drive.drive === drive);
  }

  /** Why neither a file nor a drive can be read for this watch. Undefined if something can be read. */
  whyBlind(): string | undefined {
    if (!this.hasBeenListed || this.#found.length > 0 || this.disksToWatch().some(mayRead)) return undefined;
    return this.failure === undefined
      ? (this.#unwritable ?? `${this.home?.volume.cache}, and none of its drives can be read`)
      : causeOf(this.failure);
  }

  /** The drive that the folder is on, or was on before this start. */
  lastDrive(): string | undefined {
    return this.home?.volume.drive.drive ?? this.#stored.find(({ file }) => isWithin(file, this.settings.dir))?.drive;
  }

  /** The paths of all the watched folders. */
  allFolders(): string[] {
    return this.#fileSystems.folders();
  }

  pulseEntry(): WatchedFile | undefined {
    return this.entries.find(({ tracked }) => tracked.role === 'pulse');
  }

  /**
   * The drives that must be watched as devices because the folder's files cannot measure them: the members of an array,
   * or all of the drives if ssdwatch cannot write its test files there.
   */
  disksToWatch(): Disk[] {
    const volume = this.home?.volume;
    if (!volume || !this.hasBeenListed || this.failure instanceof NotMounted) return [];
    const lacksFiles =
      this.#unwritable !== undefined && !this.entries.some(({ tracked }) => tracked.role === 'control');
    return lacksFiles ? volume.disks : membersOf(volume);
  }

  limits(): string[] {
    const { dir } = this.settings;
    const { cache, mount } = this.home?.volume ?? {};
    const readBytes = userFileBytes(this.settings);
    const longer = this.entries.filter(({ facts }) => (facts.size_bytes ?? 0) > readBytes).length;
    return [
      longer > 0 &&
        `${dir}: ${plural(longer, 'tracked file')} longer than ${formatBytes(readBytes)} are compared only that far; the survey samples all of the files in the folder`,
      cache && `${dir}: ${cache}, so none is read; only the drives beneath can be watched`,
      this.#unwritable &&
        `${dir}: ssdwatch's own files cannot be written, so young data is missing or growing old (${this.#unwritable})`,
      /(^|,)autodefrag(,|$)/.test(mount?.options ?? '') &&
        `${dir}: autodefrag may rewrite a file without changing its age`,
    ].filter((limit) => typeof limit === 'string');
  }

  entriesOn(monitor: DriveMonitor): WatchedFile[] {
    return this.entries.filter(({ fileSystem }) => fileSystem.monitor === monitor);
  }

  /**
   * Brings the files up to date for a comparison or round. Returns the error if there was one, in which case the files
   * that are still readable stay in the list.
   */
  listFiles(): Promise<unknown> {
    this.#listing ??= this.#listFiles().finally(() => {
      this.#listing = undefined;
    });
    return this.#listing;
  }

  async #listFiles(): Promise<unknown> {
    const { problems, settings, signal } = this.#context;
    const before = this.#found.map(({ entry }) => entry);
    let failure: unknown;
    try {
      this.#locatingSinceMs = performance.now();
      const place = await locate(this.settings.dir, this.#context).finally(() => {
        this.#locatingSinceMs = undefined;
      });
      const watch = { ...this.settings, ...place };
      this.#fileSystems.claim(watch.dir, this.settings.dir);
      const fileSystem = await this.#fileSystems.of(watch.dir);
      this.home = fileSystem;
      this.realDir = watch.dir;
      if (watch.label) fileSystem.monitor.label = watch.label;
      let kept: TrackedFile[] = [];
      let unwritable: unknown;
      try {
        await assertFolderIsNoLink(watch.dir);
        kept = fileSystem.volume.cache ? [] : testFiles(watch, settings.schedule);
        await keepFiles(watch, kept, fileSystem, this.#context);
      } catch (error) {
        if (error instanceof NotMounted) throw error;
        unwritable = error;
      }
      const present = await Promise.all(kept.map(({ file }) => exists(file)));
      this.#unwritable = unwritable === undefined || unwritable instanceof InputError ? undefined : causeOf(unwritable);
      // If none of the test files could ever be written, as on a full file system, that is shown as a limit, not a
      // failure.
      if (!this.#unwritable || present.includes(true)) failure = unwritable;
      const files = [
        ...kept
          .filter((tracked, at) => present[at] || (!this.#unwritable && isEssential(tracked)))
          .map((tracked) => ({ tracked, fileSystem })),
        ...(await this.#userFiles(watch.dir, fileSystem)).filter((file) => !file.fileSystem.volume.cache),
      ];
      const found = [];
      for (const file of files) {
        const entry = { ...this.#recall(file.tracked.file, before), ...file };
        found.push({ entry, offer: await this.#offerOf(entry) });
      }
      this.#found = found;
    } catch (error) {
      // A listing that was interrupted by a stop is not a failure of the folder.
      if (signal.aborted) return error;
      failure = error;
      this.#found = [];
    }
    if (signal.aborted) return failure;
    const { files } = this.#fileSystems;
    files.offer(
      this,
      this.#found.map(({ offer }) => offer),
    );
    for (const { tracked } of before) if (!files.isRead(tracked.file)) problems.clear(pathTopic(tracked.file));
    Object.assign(this, { failure, hasBeenListed: true });
    if (failure === undefined) problems.clear(pathTopic(this.settings.dir));
    else problems.set(pathTopic(this.settings.dir), causeOf(failure));
    return failure;
  }

  /** Ends the watch: its files pass to any other watch that tracks them, and its problems are cleared. */
  release(): void {
    const { files } = this.#fileSystems;
    const paths = this.#found.map(({ offer }) => offer.path);
    this.#found = [];
    files.withdraw(this);
    this.#fileSystems.release(this.settings.dir);
    for (const path of [this.settings.dir, ...paths])
      if (!files.isRead(path)) this.#context.problems.clear(pathTopic(path));
    if (this.home && this.home.monitor.label === this.settings.label) this.home.monitor.label = undefined;
  }

  describeFiles(): FileRecord[] {
    return this.entries.map(({ tracked, fileSystem, facts, problems }) => {
      const [problem] = problems.values();
      return { ...tracked, drive: fileSystem.volume.drive.drive, ...facts, problem };
    });
  }

  /**
   * Ranks this watch's offer to read a file. In order, the rank prefers the watch that wrote the file, a path that
   * already has a history, a watch with young data on the file's drive, one that may copy the file, and one that reads
   * more of it.
   */
  async #offerOf({ tracked: { file, role }, fileSystem }: WatchedFile): Promise<Offer> {
    const rank = [
      role !== 'user',
      this.#stored.some((record) => record.file === file),
      fileSystem.monitor === this.home?.monitor,
      this.settings.copy_tracked,
      userFileBytes(this.settings),
    ];
    return { path: file, inode: await inodeOf(file), rank: rank.map(Number) };
  }

  #recall(path: string, before: readonly WatchedFile[]): Pick<WatchedFile, 'facts' | 'problems' | 'busyMs'> {
    const { drive: _drive, role: _role, ...facts } = this.#stored.find(({ file }) => file === path) ?? {};
    return before.find(({ tracked }) => tracked.file === path) ?? { facts, problems: new Map(), busyMs: new Map() };
  }

  async #userFiles(dir: string, ownFileSystem: FileSystem): Promise<Pick<WatchedFile, 'tracked' | 'fileSystem'>[]> {
    const { problems, store } = this.#context;
    const testFolders = this.#fileSystems.folders().map(testFolderOf);
    const isKept = (path: string): boolean => testFolders.some((folder) => isWithin(path, folder));
    const note = noteNamed<string[]>(`tracked for ${this.settings.dir}`);
    const earlier = store.note(note) ?? this.#stored.flatMap(({ file, role }) => (role === 'user' ? file : []));
    const { files, matched } = await findUserFiles(this.settings.track, isKept, earlier);
    if (files.join('\0') !== earlier.join('\0')) store.setNote(note, files);
    if (matched > MAX_TRACKED_FILES && !this.#found.length) {
      this.#context.log.info(`${dir}: track matches ${matched} files, of which ${MAX_TRACKED_FILES} are read`);
    }
    const entries: Pick<WatchedFile, 'tracked' | 'fileSystem'>[] = [];
    for (const file of files) {
      try {
        const isBeside = mountOf(readMounts(), file)?.mountPoint === ownFileSystem.volume.mount.mountPoint;
        const fileSystem = isBeside || !(await exists(file)) ? ownFileSystem : await this.#fileSystems.of(file);
        entries.push({ tracked: { file, role: 'user' }, fileSystem });
      } catch (error) {
        problems.set(pathTopic(file), causeOf(error));
      }
    }
    return entries;
  }
}
