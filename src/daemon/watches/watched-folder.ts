import { join } from 'node:path';
import type { WatchSettings } from '../../config/settings.js';
import { isWithin, mountOf } from '../../formats/mountinfo.js';
import { mayRead } from '../../host/block-device.js';
import type { Disk } from '../../host/block-stack.js';
import { exists } from '../../host/files.js';
import { membersOf, readMounts } from '../../host/volume.js';
import { causeOf, InputError } from '../../model/errors.js';
import { isRoundMode, isUsable, ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { type FileRecord, readingRoleOf, type TrackedFile } from '../../model/tracked-file.js';
import { formatTime } from '../../model/units.js';
import { deadlineMs } from '../../probe/deadline.js';
import { NotMounted } from '../../probe/expected-mount.js';
import { whyExtentStartsAreNotMeasurable } from '../../probe/fragmented-file.js';
import { isEssential, KEPT_FOLDER, keptFiles } from '../../probe/kept-files.js';
import { findUserFiles, MAX_TRACKED_FILES, userFileBytes } from '../../probe/user-files.js';
import { assertFolderIsNoLink } from '../../probe/write-kept-files.js';
import type { Context } from '../dependencies.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { compareFiles, type Outcome, TooScattered } from './compare-files.js';
import type { FileSystem, FileSystems } from './file-systems.js';
import { locate } from './locate-folder.js';
import { InUse, type Job, type Measurement, measure } from './read-file.js';
import type { WatchedFile } from './watched-file.js';
import { keepFiles } from './write-due-files.js';

/** One watched folder: which files it has just now, and the reading of them. */
export class Watch {
  readonly settings: WatchSettings;
  entries: WatchedFile[] = [];
  /** The file system of the folder when it was last seen. */
  home: FileSystem | undefined;
  hasBeenRefreshed = false;
  /** Why the kept files that it needs could not be written. */
  #unwritable: string | undefined;
  /** What went wrong in the latest refresh. */
  failure: unknown;
  /** Readings that have failed since the last that was usable, and why the latest did. */
  misses = { count: 0, cause: '' };
  readonly #fileSystems: FileSystems;
  readonly #context: Context;
  readonly #stored: readonly FileRecord[];
  #refreshing: Promise<unknown> | undefined;
  #locatingSinceMs: number | undefined;

  /** `stored` is what the last daemon knew, which keeps a restart from reading the daily files again. */
  constructor(settings: WatchSettings, fileSystems: FileSystems, context: Context, stored: readonly FileRecord[]) {
    this.settings = settings;
    this.#fileSystems = fileSystems;
    this.#context = context;
    this.#stored = stored;
  }

  /** The drives that its files are on. */
  monitors(): DriveMonitor[] {
    return [...new Set(this.entries.map(({ fileSystem }) => fileSystem.monitor))];
  }

  /** It has been looking for its folder for longer than any working drive takes. */
  isHung(): boolean {
    return performance.now() - (this.#locatingSinceMs ?? Number.NaN) > deadlineMs(0);
  }

  /** False for a drive that it has lost. */
  mayReach(drive: string): boolean {
    return !this.hasBeenRefreshed || this.monitors().some((monitor) => monitor.drive.drive === drive);
  }

  /** Why nothing at all can be read for it, if that is so. */
  whyBlind(): string | undefined {
    if (!this.hasBeenRefreshed || this.entries.length > 0 || this.disksToWatch().some(mayRead)) return undefined;
    return this.failure === undefined
      ? (this.#unwritable ?? `${this.home?.volume.cache}, and none of its drives can be read`)
      : causeOf(this.failure);
  }

  /** The drive that the folder is on, or was on before this start. */
  lastDrive(): string | undefined {
    return this.home?.volume.drive.drive ?? this.#stored.find(({ file }) => isWithin(file, this.settings.dir))?.drive;
  }

  pulseEntry(): WatchedFile | undefined {
    return this.entries.find(({ tracked }) => tracked.role === 'pulse');
  }

  /** The drives that its files cannot speak for: an array's members, or all where it has no files of its own. */
  disksToWatch(): Disk[] {
    const volume = this.home?.volume;
    if (!volume || !this.hasBeenRefreshed || this.failure instanceof NotMounted) return [];
    const lacksFiles =
      this.#unwritable !== undefined && !this.entries.some(({ tracked }) => tracked.role === 'control');
    return lacksFiles ? volume.disks : membersOf(volume);
  }

  limits(): string[] {
    const { dir } = this.settings;
    const { cache, mount } = this.home?.volume ?? {};
    return [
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

  /** Brings the files up to date for a comparison or round. Returns what went wrong, if anything; what can be read still is. */
  refresh(): Promise<unknown> {
    this.#refreshing ??= this.#refresh().finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  async #refresh(): Promise<unknown> {
    const { problems, settings, signal } = this.#context;
    const before = this.entries;
    let failure: unknown;
    try {
      this.#locatingSinceMs = performance.now();
      const dir = await locate(this.settings.dir, this.#context).finally(() => {
        this.#locatingSinceMs = undefined;
      });
      const watch = { ...this.settings, dir };
      this.#fileSystems.claim(watch.dir, this.settings.dir);
      const fileSystem = await this.#fileSystems.of(watch.dir);
      this.home = fileSystem;
      if (watch.label) fileSystem.monitor.label = watch.label;
      let kept: TrackedFile[] = [];
      let unwritable: unknown;
      try {
        await assertFolderIsNoLink(watch.dir);
        kept = fileSystem.volume.cache ? [] : keptFiles(watch, settings.schedule);
        await keepFiles(watch, kept, fileSystem, this.#context);
      } catch (error) {
        unwritable = error;
      }
      const present = await Promise.all(kept.map(({ file }) => exists(file)));
      this.#unwritable = unwritable === undefined || unwritable instanceof InputError ? undefined : causeOf(unwritable);
      // On a file system that never had room for them, that is a limit and no fault.
      if (!this.#unwritable || present.includes(true)) failure = unwritable;
      const files = [
        ...kept
          .filter((tracked, at) => present[at] || (!this.#unwritable && isEssential(tracked)))
          .map((tracked) => ({ tracked, fileSystem })),
        ...(await this.#userFiles(watch.dir, fileSystem)).filter((file) => !file.fileSystem.volume.cache),
      ];
      this.entries = files.map((file) => ({ ...this.#recall(file.tracked.file, before), ...file }));
    } catch (error) {
      failure = error;
      this.entries = [];
    }
    for (const { tracked } of before) {
      if (!this.entries.some((entry) => entry.tracked.file === tracked.file)) problems.clear(tracked.file);
    }
    Object.assign(this, { failure, hasBeenRefreshed: true });
    if (failure === undefined) problems.clear(this.settings.dir);
    else if (!signal.aborted) problems.set(this.settings.dir, causeOf(failure));
    return failure;
  }

  /** Never throws: a file that cannot be read must not keep the others from it. */
  async read(
    entry: WatchedFile,
    mode: Job['mode'],
    range?: Job['range'],
    round?: string,
  ): Promise<Measurement | undefined> {
    const { problems, signal, publish } = this.#context;
    const { tracked, fileSystem } = entry;
    const maxBytes = userFileBytes(this.settings);
    try {
      const measurement = await measure(
        { tracked, fileSystem, mode, range, round, maxBytes, sizeBytes: entry.facts.size_bytes },
        this.#context,
      );
      entry.busyMs.set(mode, measurement.busyMs);
      entry.problems.delete(mode);
      if (entry.problems.size === 0) problems.clear(tracked.file);
      if (isRoundMode(mode)) this.#note(entry, mode, measurement);
      return measurement;
    } catch (error) {
      if (signal.aborted) return undefined;
      entry.problems.set(mode, causeOf(error));
      if (isRoundMode(mode)) this.#count(causeOf(error));
      if (isRoundMode(mode)) entry.facts[`${mode}_mb_per_s`] = undefined;
      if (error instanceof InUse) return undefined;
      problems.set(tracked.file, causeOf(error));
      if (isRoundMode(mode) && tracked.role !== 'user') fileSystem.monitor.noteRoundReading(false);
      return undefined;
    } finally {
      if (isRoundMode(mode)) publish();
    }
  }

  /** Never throws. Young data comes first, to take the read that wakes the drive. */
  async compare(entries: readonly WatchedFile[], monitor: DriveMonitor): Promise<void> {
    const { problems, signal, publish } = this.#context;
    const isYoung = ({ tracked }: WatchedFile): number => Number(readingRoleOf(tracked) === 'reference');
    const youngFirst = entries.toSorted((a, b) => isYoung(b) - isYoung(a));
    const outcomes = await compareFiles(youngFirst, userFileBytes(this.settings), monitor, this.#context).catch(
      (failure: unknown) => new Map<WatchedFile, Outcome>(entries.map((entry) => [entry, { failure }])),
    );
    if (signal.aborted) return;
    for (const [entry, outcome] of outcomes) {
      const { tracked, facts } = entry;
      if ('failure' in outcome) {
        facts.latency_ratio = undefined;
        entry.problems.set('paired', causeOf(outcome.failure));
        this.#count(causeOf(outcome.failure));
        if (!(outcome.failure instanceof TooScattered)) problems.set(tracked.file, causeOf(outcome.failure));
        continue;
      }
      const { reading } = outcome;
      entry.problems.delete('paired');
      if (entry.problems.size === 0) problems.clear(tracked.file);
      if (!isUsable(reading))
        entry.problems.set('paired', `its comparison was unusable: ${reading.error ?? reading.flags}`);
      this.#count(entry.problems.get('paired'));
      Object.assign(facts, {
        written_at: reading.written_at === undefined ? facts.written_at : formatTime(reading.written_at),
        compared_at: formatTime(reading.time),
        comparisons: (facts.comparisons ?? 0) + 1,
        latency_ratio: reading.latency_ratio,
      });
    }
    publish();
  }

  describeFiles(): FileRecord[] {
    return this.entries.map(({ tracked, fileSystem, facts, problems }) => {
      const [problem] = problems.values();
      return { ...tracked, drive: fileSystem.volume.drive.drive, ...facts, problem };
    });
  }

  #count(cause: string | undefined): void {
    this.misses = cause === undefined ? { count: 0, cause: '' } : { count: this.misses.count + 1, cause };
  }

  #note(entry: WatchedFile, mode: RoundMode, { reading, sizeBytes, layout, toolFailure }: Measurement): void {
    const { tracked, facts, fileSystem, problems, busyMs } = entry;
    const topic = `the reader and tracer for ${fileSystem.volume.mount.mountPoint}`;
    if (toolFailure) {
      this.#context.problems.set(topic, `${toolFailure}; reading without them meanwhile`);
      this.#fileSystems.reconsider(fileSystem);
    } else this.#context.problems.clear(topic);
    if (!isUsable(reading)) problems.set(mode, `its ${mode} reading was unusable: ${reading.error ?? reading.flags}`);
    this.#count(problems.get(mode));
    if (tracked.role === 'fragmented' && isUsable(reading)) {
      const why = whyExtentStartsAreNotMeasurable(reading);
      fileSystem.monitor.extentStartsLimit = why && `slow extent starts are not measurable. ${why.replace(/\.$/, '')}`;
    }
    // A daily file that a stop left with one mode is still due.
    const isDone = !tracked.daily || busyMs.size === ROUND_MODES.length;
    Object.assign(facts, layout, {
      size_bytes: sizeBytes ?? facts.size_bytes,
      written_at: reading.written_at === undefined ? facts.written_at : formatTime(reading.written_at),
      read_at: isDone ? formatTime(reading.time) : facts.read_at,
      [`${mode}_mb_per_s`]: isUsable(reading) ? reading.throughput_mb_per_s : undefined,
    });
  }

  #recall(path: string, before: readonly WatchedFile[]): Pick<WatchedFile, 'facts' | 'problems' | 'busyMs'> {
    const { drive: _drive, role: _role, ...facts } = this.#stored.find(({ file }) => file === path) ?? {};
    return before.find(({ tracked }) => tracked.file === path) ?? { facts, problems: new Map(), busyMs: new Map() };
  }

  async #userFiles(dir: string, ownFileSystem: FileSystem): Promise<Pick<WatchedFile, 'tracked' | 'fileSystem'>[]> {
    const { problems, store } = this.#context;
    const isKept = (path: string): boolean => isWithin(path, join(dir, KEPT_FOLDER));
    const note = `tracked for ${this.settings.dir}`;
    const earlier =
      store.note<string[]>(note) ?? this.#stored.flatMap(({ file, role }) => (role === 'user' ? file : []));
    const { files, matched } = await findUserFiles(this.settings.track, isKept, earlier);
    if (files.join('\0') !== earlier.join('\0')) store.keepNote(note, files);
    if (matched > MAX_TRACKED_FILES && !this.entries.length) {
      this.#context.log.info(`${dir}: track matches ${matched} files, of which ${MAX_TRACKED_FILES} are read`);
    }
    const entries: Pick<WatchedFile, 'tracked' | 'fileSystem'>[] = [];
    for (const file of files) {
      try {
        const isBeside = mountOf(readMounts(), file)?.mountPoint === ownFileSystem.volume.mount.mountPoint;
        const fileSystem = isBeside || !(await exists(file)) ? ownFileSystem : await this.#fileSystems.of(file);
        entries.push({ tracked: { file, role: 'user' }, fileSystem });
      } catch (error) {
        problems.set(file, causeOf(error));
      }
    }
    return entries;
  }
}
