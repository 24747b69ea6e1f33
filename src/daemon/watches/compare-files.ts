import type { FileHandle } from 'node:fs/promises';
import { withRatiosToYoung } from '../../detect/ratios.js';
import { readLayout } from '../../host/extents.js';
import { codeOf } from '../../model/errors.js';
import { isDriveFault, REQUEST_BYTES, type Reading } from '../../model/reading.js';
import { readingRoleOf } from '../../model/tracked-file.js';
import { type CacheWatch, watchCache } from '../../probe/cache-guard.js';
import { compare, type Subject, TURNS } from '../../probe/compare.js';
import { PLAIN_METHOD } from '../../probe/method.js';
import { bytesIn, hasManyExtents, insides } from '../../probe/offsets.js';
import { describeReading } from '../../probe/take-reading.js';
import { assertUnchanged, NotMeasurable, openDirect, openTarget, type Target } from '../../probe/target.js';
import { restingPart } from '../../probe/test-files.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { WatchedFile } from './watched-file.js';

/** A reading, or what kept a file from giving one. */
export type Outcome = { reading: Reading } | { failure: unknown };

/** A file needs at least this much suitable data: room for a few dozen requests, which a quantile needs. */
const LEAST_DATA_BYTES = 4 * REQUEST_BYTES;

/** One comparison of one drive's files, from opening them to closing them. */
class Comparison {
  readonly outcomes = new Map<WatchedFile, Outcome>();
  readonly #time = Date.now();
  readonly #opened: { entry: WatchedFile; target: Target; subject: Subject; cache: CacheWatch }[] = [];
  readonly #handles: FileHandle[] = [];
  readonly #descriptor = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
  #opening: WatchedFile | undefined;

  async take(entries: readonly WatchedFile[], maxBytes: number, signal: AbortSignal): Promise<void> {
    try {
      for (const entry of entries) {
        signal.throwIfAborted();
        this.#opening = entry;
        await this.#open(entry, maxBytes).catch((failure: unknown) => this.#fail(entry, failure));
      }
      const [first] = this.#opened;
      if (!first) return;
      const subjects = this.#opened.map(({ subject }) => subject);
      const { disks } = first.entry.fileSystem.volume;
      const leavesOut = disks.length > 0 ? 'cached' : undefined;
      const measured = await compare(subjects, { disks, leavesOut, reading: this.#descriptor }, signal);
      for (const [index, { entry, target, cache }] of this.#opened.entries()) {
        await this.#accept(entry, target, cache, measured[index]).catch((failure: unknown) =>
          this.#fail(entry, failure, target),
        );
      }
    } finally {
      await Promise.allSettled(this.#handles.map((handle) => handle.close()));
    }
  }

  /** Returns a timeout reading for the file that the comparison is stuck on, whether in opening or in reading it. */
  timeout(): Reading[] {
    const stuck = this.#opened.find(({ subject }) => subject.file.fd === Atomics.load(this.#descriptor, 0));
    const entry = stuck?.entry ?? this.#opening;
    return entry ? [{ ...this.#describe(entry, stuck?.target), error: 'timeout' }] : [];
  }

  async #open(entry: WatchedFile, maxBytes: number): Promise<void> {
    const target = await openTarget(entry.tracked.file, maxBytes);
    this.#handles.push(target.handle);
    const file = await openDirect(target);
    this.#handles.push(file);
    const isReadOnce = entry.tracked.role === 'resting';
    const { fromBytes, spanBytes } = isReadOnce
      ? restingPart(target.readBytes, entry.facts.comparisons ?? 0)
      : { fromBytes: 0, spanBytes: target.readBytes };
    // Only plain extents are timed. A hole is answered without the drive, compressed data is read through the cache,
    // and a request that crosses an extent boundary is split in two.
    const extents = isReadOnce ? undefined : (await readLayout(target.handle, target.readBytes))?.plain;
    const data = (extents ?? [{ logicalBytes: fromBytes, lengthBytes: spanBytes }]).filter(
      ({ lengthBytes }) => lengthBytes >= REQUEST_BYTES,
    );
    if (extents && bytesIn(data) < LEAST_DATA_BYTES) {
      throw new TooFragmented('not compared: less than 1 MiB of it lies uncompressed in extents of 256 KiB or more');
    }
    // The starts of extents are skipped, because slow extent starts are a separate finding and must not look like
    // aging.
    const inside = hasManyExtents(data, spanBytes) ? insides(data, REQUEST_BYTES) : [];
    const fileRanges = bytesIn(inside) >= LEAST_DATA_BYTES ? inside : data;
    this.#opened.push({
      entry,
      target,
      cache: watchCache(target, entry.fileSystem.volume),
      subject: { file, fileRanges, fromBytes, spanBytes, isReadOnce },
    });
  }

  async #accept(
    entry: WatchedFile,
    target: Target,
    cache: CacheWatch,
    measured: Partial<Reading> | undefined,
  ): Promise<void> {
    await assertUnchanged(target);
    if (!measured) throw new NotMeasurable('the reader stopped early');
    if (measured.error === 'EINVAL') throw new NotMeasurable('this file system refuses direct I/O');
    const flags = (await cache.hasAnswered(measured.bytes ?? 0)) && !measured.error ? 'cached' : measured.flags;
    this.outcomes.set(entry, { reading: { ...this.#describe(entry, target), ...measured, flags } });
  }

  /** Notes a file's failure. A drive fault, which can occur even on opening the file, becomes a failed reading. */
  #fail(entry: WatchedFile, failure: unknown, target?: Target): void {
    const error = codeOf(failure);
    const isFault = error !== undefined && isDriveFault(error);
    this.outcomes.set(entry, isFault ? { reading: { ...this.#describe(entry, target), error } } : { failure });
  }

  #describe({ tracked, fileSystem: { volume } }: WatchedFile, target?: Target): Reading {
    const common = describeReading({
      volume,
      method: PLAIN_METHOD,
      mode: 'paired',
      target: target ?? { path: tracked.file },
    });
    return { ...common, time: this.#time, round: `c${this.#time}`, role: readingRoleOf(tracked) };
  }
}

/** The file is too sparse or too fragmented to be compared. The rounds still read it. */
export class TooFragmented extends NotMeasurable {}

/**
 * Takes and records one comparison under the drive's lock. A read that hangs is recorded as a timeout at its deadline.
 */
export function compareFiles(
  entries: readonly WatchedFile[],
  maxBytes: number,
  monitor: DriveMonitor,
): Promise<Map<WatchedFile, Outcome>> {
  return monitor.withLock(async () => {
    const comparison = new Comparison();
    const outcomes = await monitor.withinDeadline(
      entries.length * TURNS * REQUEST_BYTES,
      (deadline) => comparison.take(entries, maxBytes, deadline).then(() => comparison.outcomes),
      () => monitor.recordTogether(comparison.timeout()),
    );
    if (!outcomes) return new Map();
    const read = [...outcomes].flatMap(([entry, result]) => ('reading' in result ? { entry, ...result } : []));
    const readings = withRatiosToYoung(read.map(({ reading }) => reading));
    for (const [index, { entry }] of read.entries()) outcomes.set(entry, { reading: readings[index] as Reading });
    monitor.recordTogether(readings);
    return outcomes;
  });
}
