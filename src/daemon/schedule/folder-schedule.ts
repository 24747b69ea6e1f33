import { compareMsOf, followUpGapMs } from '../../config/schedule.js';
import type { Finding } from '../../model/finding.js';
import type { Reading } from '../../model/reading.js';
import { DAY_MS } from '../../model/units.js';
import { isCompared } from '../../probe/test-files.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { FolderSource } from '../survey/folder-source.js';
import { Surveyor } from '../survey/surveyor.js';
import type { Watched } from '../watched.js';
import type { WatchedFile } from '../watches/watched-file.js';
import type { Watch } from '../watches/watched-folder.js';
import { pauseUnlessCured } from './cures.js';
import { readExtraRounds } from './rounds.js';

/** The most early comparisons in one interval of the schedule. It matters for slow files that keep being rewritten. */
const MOST_EARLY_COMPARISONS = 4;
/** The resting file is read in one comparison of this many, and at least this often. */
const RESTING = { comparisons: 48, longestMs: 2 * DAY_MS };

/**
 * Decides which of a folder's files the schedule reads. The folder's files have been listed before it is first used.
 */
export class FolderSchedule implements Watched {
  readonly folder: Watch;
  readonly surveyor: Surveyor;
  readonly #context: Context;
  readonly #everyMs: number;
  /** The ids of the findings that have had their extra rounds. */
  readonly #sized = new Set<string>();
  #earliestMs = 0;
  /** The bytes that finished runs of `refresh` had moved on the folder's drive when the last comparison began. */
  #refreshedBytes = 0;

  constructor(folder: Watch, context: Context) {
    this.folder = folder;
    this.surveyor = new Surveyor(new FolderSource(folder, context), folder.settings.dir, context);
    this.#context = context;
    this.#everyMs = compareMsOf(context.settings.schedule) ?? context.roundMs;
  }

  monitors(): DriveMonitor[] {
    return this.folder.monitors();
  }

  compare(monitor: DriveMonitor, suspects: readonly string[]): Promise<void> {
    const due = this.folder
      .entriesOn(monitor)
      .filter((entry) => isDue(entry, this.#everyMs) || suspects.includes(entry.tracked.file));
    return this.folder.reads.compare(due, monitor);
  }

  hasNothingToRead(): boolean {
    return this.folder.entries.length === 0;
  }

  async untilDue(waitMs: number): Promise<boolean> {
    const dueMs = performance.now() + waitMs;
    for (const monitor of this.monitors()) void sizeFindings(this.folder, monitor, this.#sized, this.#context);
    const refreshedBytes = (): number => this.#context.refreshes.movedByEndedRuns(this.folder.lastDrive());
    const hasRefreshEnded = (): boolean => refreshedBytes() > this.#refreshedBytes;
    if (!(await pauseUnlessCured(waitMs, this.#everyMs, this.#earliestMs, this.folder, this.#context, hasRefreshEnded)))
      return false;
    if (hasRefreshEnded()) this.surveyor.renewEstimate();
    this.#refreshedBytes = refreshedBytes();
    if (performance.now() < dueMs - followUpGapMs(this.#everyMs))
      this.#earliestMs = performance.now() + this.#everyMs / MOST_EARLY_COMPARISONS;
    await this.folder.listFiles();
    return true;
  }

  pulseMonitor(): DriveMonitor | undefined {
    return this.folder.pulseEntry()?.fileSystem.monitor;
  }

  async pulse(maxBytes: number, count: number): Promise<Reading | undefined> {
    const entry = this.folder.pulseEntry();
    if (!entry) return undefined;
    const measurement = await this.folder.reads.read(entry, 'pulse', (readBytes) => {
      const bytes = Math.min(maxBytes, readBytes);
      return { offsetBytes: (count % Math.floor(readBytes / bytes)) * bytes, bytes };
    });
    return measurement?.reading;
  }

  follows(finding: Finding): boolean {
    if (this.surveyor.follows(finding)) return true;
    if (finding.kind === 'permanent' && finding.file === undefined) return false;
    return this.folder.entries.some(
      ({ fileSystem, tracked }) =>
        fileSystem.volume.drive.drive === finding.drive && (finding.file ?? tracked.file) === tracked.file,
    );
  }
}

function isDue({ tracked, facts }: WatchedFile, everyMs: number): boolean {
  if (!isCompared(tracked)) return false;
  const restMs =
    tracked.role === 'resting'
      ? Math.min(RESTING.longestMs, RESTING.comparisons * everyMs)
      : tracked.daily
        ? DAY_MS
        : 0;
  return !facts.compared_at || Math.abs(Date.now() - Date.parse(facts.compared_at)) >= restMs - everyMs / 2;
}

/** Reads extra rounds for each finding that only comparisons have shown, since only rounds measure lost throughput. */
async function sizeFindings(watch: Watch, monitor: DriveMonitor, sized: Set<string>, context: Context): Promise<void> {
  const unsized = context.recorder.detectors
    .activeFindings()
    .filter((finding) => finding.kind === 'permanent' && finding.modes.length === 0 && !sized.has(finding.id))
    .filter(({ file }) => watch.entriesOn(monitor).some(({ tracked }) => tracked.file === file));
  for (const { id } of unsized) sized.add(id);
  if (unsized.length > 0)
    await readExtraRounds(
      watch,
      monitor,
      unsized.flatMap(({ file }) => file ?? []),
      context,
    );
}
