import { followUpGapMs } from '../../config/schedule.js';
import type { SurveyWindow } from '../../detect/survey/window.js';
import { isCurrent } from '../../detect/survey/window.js';
import { pause } from '../../host/clock.js';
import { using } from '../../host/files.js';
import { SETTLED_MS } from '../../judge/references.js';
import { hasNotableUnmeasured } from '../../model/describe-data.js';
import { causeOf, codeOf } from '../../model/errors.js';
import type { Finding } from '../../model/finding.js';
import { isRangeName } from '../../model/range.js';
import { isDriveFault } from '../../model/reading.js';
import type { DataSummary, SurveyState } from '../../model/survey.js';
import { SLICES_PER_ESTIMATE } from '../../model/survey.js';
import { formatBytes, HOUR_MS, MINUTE_MS, round, SECOND_MS } from '../../model/units.js';
import { timeInThread } from '../../probe/readers/builtin.js';
import type { Obstacle, Spot } from '../../probe/survey/population.js';
import type { SliceOutcome } from '../../probe/survey/slice.js';
import { figuresOfSlice, SLICE_BYTES, SliceReader } from '../../probe/survey/slice.js';
import type { Note } from '../../store/note.js';
import { noteNamed } from '../../store/note.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { inSlot } from '../schedule/slots.js';
import type { SurveySource } from './source.js';

/** What `status` shows of one survey. */
export interface SurveyStatus {
  state: SurveyState;
  data: DataSummary | undefined;
  limits: string[];
  /** While it is learning, about how long that will take. */
  learningMs: number;
}

interface Progress {
  position: number;
  /** Blocks that could not be read. They are tried again with each slice, since only that can end their findings. */
  failed: Spot[];
}

const MOST_FAILED = 8;
/** In one interval of the schedule: enough for a first estimate, and for another if the data changes meanwhile. */
const MOST_SLICES = 2 * SLICES_PER_ESTIMATE;
/**
 * However quick the schedule, routine slices use at most this share of the drive's time. Slices that complete an
 * estimate are exempt.
 */
const MOST_SHARE_OF_TIME = 1 / 4;
/** The pause between consecutive slices, which leaves the drive free for other programs. */
const GAP = { mostMs: SECOND_MS, shareOfInterval: 1 / 32 };

const WHY_UNPROVEN =
  'those may be in an SLC cache for their first four days, so until then a difference below a factor of four is no proof of aging';
const OBSTACLES: Record<Obstacle, string> = {
  written: 'it is being written; to sample it too, also watch the device',
  gone: 'its files have been renamed or deleted, and are yet to be listed again',
  leased: 'other programs hold leases on its files; to sample it too, also watch the device',
  cached: 'it can only be read through the cache, as when it is compressed; to sample it too, also watch the device',
  forbidden: 'only root or its owner can read it without changing its access time',
};

/** Takes the slices of one folder's or device's survey. */
export class Surveyor {
  readonly source: SurveySource;
  readonly #context: Context;
  readonly #note: Note<Progress>;
  readonly #reader: SliceReader;
  #failed: Spot[];
  /** How many slices in a row gave no sample, and why. `cause` is undefined if they simply found no data. */
  #barren: { slices: number; cause?: string } = { slices: 0 };

  /** The commonest reason why samples could not be timed, in the latest slice that had any such samples. */
  #obstacle: Obstacle = 'forbidden';

  #restUntilMs = 0;
  /** How many more slices to take without delay, even if the current estimate seems complete. */
  #slicesOwed = 0;

  constructor(source: SurveySource, key: string, context: Context) {
    this.source = source;
    this.#context = context;
    this.#note = noteNamed(`survey of ${key}`);
    const stored = context.store.note(this.#note);
    this.#reader = new SliceReader(stored?.position);
    this.#failed = stored?.failed ?? [];
  }

  /**
   * Takes one slice, and more if the estimate needs them. It waits for a listing or for quiet files only until `endMs`.
   */
  async run(everyMs: number, endMs: number): Promise<void> {
    if (performance.now() < this.#restUntilMs) return;
    for (let count = 1; await this.source.isReady(Math.max(GAP.mostMs, endMs - performance.now())); count++) {
      const monitor = this.source.monitor();
      if (!monitor || this.source.obstacle()) return;
      await inSlot(() => this.#takeSlice(monitor, count === 1));
      const window = this.#window();
      this.#slicesOwed = Math.max(0, this.#slicesOwed - 1);
      const isEnough = window && isCurrent(window) && this.#slicesOwed === 0;
      const isBarren = this.#barren.slices > 0;
      if (count >= MOST_SLICES || this.#barren.slices >= SLICES_PER_ESTIMATE || isEnough) return;
      // Files that were being written may be quiet a little later.
      const gapMs = isBarren ? followUpGapMs(everyMs) / 2 : Math.min(GAP.mostMs, GAP.shareOfInterval * everyMs);
      if ((isBarren && performance.now() + gapMs > endMs) || !(await pause(gapMs, this.#context.signal))) return;
    }
  }

  /**
   * Makes the next run take a whole new estimate. Call it after data has been moved, which outdates the earlier slices.
   */
  renewEstimate(): void {
    [this.#slicesOwed, this.#restUntilMs] = [SLICES_PER_ESTIMATE, 0];
  }

  /** Whether its slices can still resolve this finding. */
  follows(finding: Finding): boolean {
    if (finding.drive !== this.source.monitor()?.drive.drive || this.source.obstacle()) return false;
    if (finding.kind === 'unreadable') return this.#failed.some(({ name }) => name === finding.file);
    return finding.kind === 'permanent' && finding.dir === this.source.name;
  }

  status(): SurveyStatus {
    const { name } = this.source;
    const subject = isRangeName(name) ? 'this device' : name;
    const without = (state: SurveyState, reason?: string, learningMs = 0): SurveyStatus => ({
      state,
      data: undefined,
      limits: reason ? [reason] : [],
      learningMs,
    });
    const obstacle = this.source.obstacle();
    if (obstacle) return without(obstacle.state, obstacle.reason);
    const window = this.#window();
    const isScant = !window?.estimate && (window?.slices.length ?? 0) >= SLICES_PER_ESTIMATE;
    if (this.#barren.slices >= SLICES_PER_ESTIMATE || isScant) {
      const hasUnmeasured = window?.slices.some(({ unmeasuredBytes }) => unmeasuredBytes > 0);
      const cause = this.#barren.cause ?? (hasUnmeasured && OBSTACLES[this.#obstacle]);
      return cause
        ? without('not-measurable', `hardly any of the data in ${subject} can be sampled: ${cause}`)
        : without('no-data', `${subject} holds too little data to survey`);
    }
    if (!window?.estimate) return { ...without('learning', undefined, MINUTE_MS), limits: this.source.limits() };
    const { data, isUnproven, limitRatio } = window.estimate;
    const limits = [
      isUnproven
        ? `some of the data in ${subject} is slower than ssdwatch's new files, but ${WHY_UNPROVEN}`
        : `the survey of ${subject} counts a request as slow if it takes ${round(limitRatio, 1)} times as long as young data`,
      hasNotableUnmeasured(data) &&
        `${formatBytes(data.unmeasured_bytes)} in ${subject} cannot be sampled: ${OBSTACLES[this.#obstacle]}`,
      ...this.source.limits(),
    ].filter((limit) => limit !== false);
    const referenceAgeMs = (window.slices.at(-1)?.references[0]?.ageS ?? 0) * SECOND_MS;
    return {
      state: isUnproven ? 'learning' : 'measured',
      data,
      limits,
      learningMs: isUnproven ? Math.max(HOUR_MS, SETTLED_MS - referenceAgeMs) : 0,
    };
  }

  #window(): SurveyWindow | undefined {
    const { recorder, host } = this.#context;
    return recorder.detectors.surveyOf({ host, drive: this.source.monitor()?.drive.drive, file: this.source.name });
  }

  async #takeSlice(monitor: DriveMonitor, retriesFailed: boolean): Promise<void> {
    const { store, signal, publish } = this.#context;
    const read = async (deadline: AbortSignal): Promise<SliceOutcome | undefined> => {
      const startMs = performance.now();
      const outcome = await this.source.use((population, references) =>
        this.#reader.take(population, references, deadline),
      );
      this.#restUntilMs = startMs + Math.min(MINUTE_MS, (performance.now() - startMs) / MOST_SHARE_OF_TIME);
      if (retriesFailed) await this.#retryFailed(monitor);
      return outcome;
    };
    const onTimeout = (): void => this.#noteFailure(monitor, this.#reader.current, 'timeout');
    const outcome = await monitor
      .withLock(() => monitor.withinDeadline(SLICE_BYTES, read, onTimeout, signal))
      .catch((error: unknown) => {
        this.#barren = { slices: this.#barren.slices + 1, cause: causeOf(error) };
      });
    if (!outcome || signal.aborted) return;
    const { slice, obstacles, failures } = outcome;
    for (const { failed, error } of failures) this.#noteFailure(monitor, failed, error);
    if (slice) monitor.record({ ...this.source.describe(this.source.name), ...figuresOfSlice(slice) });
    const [obstacle] = obstacles[0] ?? [];
    this.#obstacle = obstacle ?? this.#obstacle;
    const cause = obstacle ? OBSTACLES[obstacle] : failures[0]?.error;
    this.#barren = slice ? { slices: 0 } : { slices: this.#barren.slices + 1, cause };
    store.setNote(this.#note, { position: this.#reader.position, failed: this.#failed });
    publish();
  }

  #noteFailure(monitor: DriveMonitor, spot: Spot | undefined, error: string): void {
    if (!spot || this.#failed.length >= MOST_FAILED || this.#failed.some(({ name }) => name === spot.name)) return;
    this.#failed.push(spot);
    monitor.record({ ...this.source.describe(spot.name), error });
  }

  async #retryFailed(monitor: DriveMonitor): Promise<void> {
    const { detectors } = this.#context.recorder;
    for (const spot of this.#failed) {
      const outcome = await this.source
        .reopen(spot)
        .then((opened) =>
          using(opened, ({ fd }) => timeInThread({ reads: [[fd, spot.offset]], blockBytes: spot.bytes })),
        )
        .then(([first]) => first, codeOf);
      const reading = this.source.describe(spot.name);
      if (typeof outcome === 'object')
        monitor.record({
          ...reading,
          bytes: spot.bytes,
          throughput_mb_per_s: round(spot.bytes / outcome.latencyUs, 3),
        });
      else if (outcome && isDriveFault(outcome)) monitor.record({ ...reading, error: outcome });
      const isGone = outcome === undefined || outcome === 'ENOENT';
      const isActive = detectors.activeFindings().some(({ kind, file }) => kind === 'unreadable' && file === spot.name);
      if (isGone || !isActive) this.#failed = this.#failed.filter((other) => other !== spot);
    }
  }
}
