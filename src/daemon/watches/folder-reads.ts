import type { WatchSettings } from '../../config/settings.js';
import { causeOf } from '../../model/errors.js';
import { isRoundMode, isUsable, ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { formatTime } from '../../model/units.js';
import { partTopic, pathTopic } from '../../outputs/problems.js';
import { whyExtentStartsAreNotMeasurable } from '../../probe/fragmented-file.js';
import { HeldUp } from '../../probe/held-up.js';
import { InUse } from '../../probe/target.js';
import { userFileBytes } from '../../probe/user-files.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { compareFiles, type Outcome, TooFragmented } from './compare-files.js';
import type { FileSystems } from './file-systems.js';
import { type Job, type Measurement, measure } from './read-file.js';
import type { WatchedFile } from './watched-file.js';

/** Reads and compares a watched folder's files, and keeps the latest results and problems on each file's entry. */
export class FolderReads {
  /** Readings that have failed since the last that was usable, and why the latest did. */
  misses = { count: 0, cause: '' };
  readonly #settings: WatchSettings;
  readonly #fileSystems: FileSystems;
  readonly #context: Context;

  constructor(settings: WatchSettings, fileSystems: FileSystems, context: Context) {
    this.#settings = settings;
    this.#fileSystems = fileSystems;
    this.#context = context;
  }

  /**
   * Takes one reading of a file. It never throws, so that one unreadable file cannot stop the others from being read.
   */
  async read(
    entry: WatchedFile,
    mode: Job['mode'],
    range?: Job['range'],
    round?: string,
  ): Promise<Measurement | undefined> {
    const { problems, signal, publish } = this.#context;
    const { tracked, fileSystem } = entry;
    const maxBytes = userFileBytes(this.#settings);
    try {
      const measurement = await measure(
        { tracked, fileSystem, mode, range, round, maxBytes, sizeBytes: entry.facts.size_bytes },
        this.#context,
      );
      entry.busyMs.set(mode, measurement.busyMs);
      entry.problems.delete(mode);
      if (entry.problems.size === 0) problems.clear(pathTopic(tracked.file));
      if (isRoundMode(mode)) this.#note(entry, mode, measurement);
      return measurement;
    } catch (error) {
      if (signal.aborted) return undefined;
      entry.problems.set(mode, causeOf(error));
      if (isRoundMode(mode)) this.#count(causeOf(error));
      if (isRoundMode(mode)) entry.facts[`${mode}_mb_per_s`] = undefined;
      if (error instanceof InUse || error instanceof HeldUp) return undefined;
      problems.set(pathTopic(tracked.file), causeOf(error));
      if (isRoundMode(mode) && tracked.role !== 'user') fileSystem.monitor.noteRoundReading(false);
      return undefined;
    } finally {
      if (isRoundMode(mode)) publish();
    }
  }

  /** Never throws. */
  async compare(entries: readonly WatchedFile[], monitor: DriveMonitor): Promise<void> {
    const { problems, signal, publish } = this.#context;
    const outcomes = await compareFiles(entries, userFileBytes(this.#settings), monitor).catch(
      (failure: unknown) => new Map<WatchedFile, Outcome>(entries.map((entry) => [entry, { failure }])),
    );
    if (signal.aborted) return;
    for (const [entry, outcome] of outcomes) {
      const { tracked, facts } = entry;
      if ('failure' in outcome) {
        facts.latency_ratio = undefined;
        entry.problems.set('paired', causeOf(outcome.failure));
        this.#count(causeOf(outcome.failure));
        if (!(outcome.failure instanceof TooFragmented || outcome.failure instanceof InUse))
          problems.set(pathTopic(tracked.file), causeOf(outcome.failure));
        continue;
      }
      const { reading } = outcome;
      entry.problems.delete('paired');
      if (entry.problems.size === 0) problems.clear(pathTopic(tracked.file));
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

  #count(cause: string | undefined): void {
    this.misses = cause === undefined ? { count: 0, cause: '' } : { count: this.misses.count + 1, cause };
  }

  #note(entry: WatchedFile, mode: RoundMode, { reading, sizeBytes, layout, toolFailure }: Measurement): void {
    const { tracked, facts, fileSystem, problems, busyMs } = entry;
    const topic = partTopic(`the reader and tracer for ${fileSystem.volume.mount.mountPoint}`);
    if (toolFailure) {
      this.#context.problems.set(
        topic,
        `${toolFailure}; readings go on with the built-in reader and its own timings until that is mended`,
      );
      this.#fileSystems.reconsider(fileSystem);
    } else this.#context.problems.clear(topic);
    if (!isUsable(reading)) problems.set(mode, `its ${mode} reading was unusable: ${reading.error ?? reading.flags}`);
    this.#count(problems.get(mode));
    if (tracked.role === 'fragmented' && isUsable(reading)) {
      const why = whyExtentStartsAreNotMeasurable(reading);
      fileSystem.monitor.extentStartsLimit = why && `slow extent starts are not measurable. ${why.replace(/\.$/, '')}`;
    }
    // A daily file counts as read only after both modes, so that it is still due if the daemon stops between them.
    const isDone = !tracked.daily || busyMs.size === ROUND_MODES.length;
    Object.assign(facts, layout, {
      size_bytes: sizeBytes ?? facts.size_bytes,
      written_at: reading.written_at === undefined ? facts.written_at : formatTime(reading.written_at),
      read_at: isDone ? formatTime(reading.time) : facts.read_at,
      [`${mode}_mb_per_s`]: isUsable(reading) ? reading.throughput_mb_per_s : undefined,
    });
  }
}
