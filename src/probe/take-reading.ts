import { hostname, release } from 'node:os';
import type { Pass } from '../detect/intrinsic/extent-starts.js';
import type { BlockEvents } from '../formats/block-events.js';
import type { Disk } from '../host/block-stack.js';
import { readCounters, readQueueSettings } from '../host/drive.js';
import { linkOf } from '../host/hardware.js';
import { evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import { codeOf } from '../model/errors.js';
import { type Extent, placeOnDisk } from '../model/extent.js';
import { type Flag, isDriveFault, type Mode, type Reading } from '../model/reading.js';
import { requestsOf } from '../model/requests.js';
import { round } from '../model/units.js';
import { measureRequests } from '../stats/request-metrics.js';
import { sum } from '../stats/summary.js';
import { bytesToEvict, MAX_CACHED_SHARE, watchCache } from './cache-guard.js';
import { inFileOffsets, readsAByteTwice, requestsWithin, roundFigures } from './figures.js';
import { HeldUp, type MeteredOutcome, readMetered, retakeIfPaused } from './held-up.js';
import { readUnlessHung } from './hung-reader.js';
import type { Traffic } from './load.js';
import { type Method, sourceOf, ToolFailure } from './method.js';
import { builtinReader, wakeDrive } from './readers/builtin.js';
import type { ReadJob, ReadOutcome } from './readers/reader.js';
import { assertUnchanged, extentsOf, NotMeasurable, openDirect, type Target } from './target.js';

/**
 * A reading is `contended` if other I/O exceeds this share of its bytes, which costs it a similar share of throughput.
 */
const MAX_FOREIGN_SHARE = 0.05;

export interface ReadingRequest {
  target: Target;
  volume: Volume;
  method: Method;
  mode: ReadJob['mode'];
  /** The part to read. If absent, the target's first `readBytes` are read. */
  range?: { offsetBytes: number; bytes: number };
  /**
   * Earlier buffered passes over the file. A buffered reading appends its own, and judges extent starts on them all.
   */
  passes?: Pass[];
  signal: AbortSignal;
}

interface Observation extends MeteredOutcome {
  events: BlockEvents | undefined;
  extents: Extent[] | undefined;
  onDisk: Extent[] | undefined;
  wasCached: boolean;
}

/** The columns of a reading that are not measurements: its time, its drive and file, and how it is taken. */
export function describeReading(request: {
  volume: Pick<Volume, 'drive' | 'disk' | 'disks'> & Partial<Volume>;
  method: Method;
  mode: Mode;
  target: Partial<Target>;
}): Reading {
  const { target, volume, method, mode } = request;
  const { drive, model, firmware } = volume.drive;
  return {
    time: Date.now(),
    host: hostname(),
    drive,
    model,
    file: target.path,
    mode,
    written_at: target.writtenAtMs,
    reader: method.reader.name,
    source: sourceOf(method),
    ...(volume.disk && readQueueSettings(volume.disk, volume.mount?.device)),
    kernel: release(),
    firmware,
    link: volume.disk && linkOf(volume.disk),
    drive_written_bytes: readCounters(volume.disks)?.writtenBytes,
  };
}

/** A fault of the drive comes back as a reading with an `error`. Anything else that goes wrong is thrown. */
export async function takeReading(request: ReadingRequest): Promise<Reading> {
  const reading = describeReading(request);
  const { offsetBytes, bytes } = request.range ?? { offsetBytes: 0, bytes: request.target.readBytes };
  let observation: Observation;
  try {
    observation = await retakeIfPaused(() => observe(request, offsetBytes, bytes), request.signal);
  } catch (error) {
    // A file that is cut short makes a reader report an I/O error too.
    await assertUnchanged(request.target);
    const code = codeOf(error);
    if (code === 'EINVAL' && request.mode !== 'buffered')
      throw new NotMeasurable('this file system refuses direct I/O');
    if (code && isDriveFault(code)) return { ...reading, error: code };
    throw error;
  }
  await assertUnchanged(request.target);
  if (observation.ownDelay && request.mode === 'pulse') throw new HeldUp();
  if (sum(observation.reads.map(([, , , size]) => size)) < bytes) throw new NotMeasurable('the reader stopped early');
  return { ...reading, ...evaluate(request, observation, bytes) };
}

/** The measured columns of a pulse on a device. */
export async function takePulse(job: Omit<ReadJob, 'mode'>, disks: readonly Disk[]): Promise<Partial<Reading>> {
  await wakeDrive(job.file, job.offsetBytes);
  const pulse = { ...job, mode: 'pulse' as const };
  const take = (): ReturnType<typeof readMetered> => readMetered(pulse, disks, () => builtinReader.read(pulse));
  const { reads, traffic, ownDelay } = await retakeIfPaused(take, job.signal);
  if (ownDelay) throw new HeldUp();
  return { ...pulseFigures(reads), ...loadColumns(job.bytes, traffic, false) };
}

async function observe(request: ReadingRequest, offsetBytes: number, bytes: number): Promise<Observation> {
  const { target, volume, method, mode, signal } = request;
  const isBuffered = mode === 'buffered';
  const extents = mode === 'pulse' ? undefined : await extentsOf(target);
  const onDisk = extents && volume.segments && placeOnDisk(extents, volume.segments);
  const evictedBytes = isBuffered ? bytesToEvict(target.handle, bytes) : 0;
  if (isBuffered) await evict(target.handle, bytes);
  const file = isBuffered ? target.handle : await openDirect(target);
  const cache = watchCache(target, volume);
  const blame =
    (tool: ToolFailure['tool']) =>
    (error: unknown): never => {
      throw signal.aborted || (tool === 'reader' && codeOf(error)) ? error : new ToolFailure(tool, error);
    };
  try {
    // The drive is woken before its counters are read, so that the wake-up read is not taken for another program's I/O.
    if (mode === 'pulse') await wakeDrive(file, offsetBytes);
    const capture = volume.disk && (await method.tracer?.start(volume.disk, bytes, onDisk).catch(blame('tracer')));
    const job = { file, mode, offsetBytes, bytes, signal };
    const outcome = await readMetered(job, volume.disks, () => readUnlessHung(method.reader, job, volume.disks)).catch(
      async (error) => {
        await capture?.stop().catch(() => undefined);
        return blame('reader')(error);
      },
    );
    const events = await capture?.stop().catch(blame('tracer'));
    const wasCached = isBuffered ? cache.wasInUse || !!volume.cache : await cache.hasAnswered(bytes);
    return { ...outcome, wasCached, events, extents, onDisk };
  } finally {
    await (isBuffered ? evict(file, evictedBytes) : file.close());
  }
}

function loadColumns(
  bytes: number,
  traffic: Traffic | undefined,
  wasCached: boolean,
  wasHeldUp = false,
): Partial<Reading> {
  const flags: Flag[] = [];
  if (wasCached || (traffic && traffic.readBytes < bytes * (1 - MAX_CACHED_SHARE))) flags.push('cached');
  if ((traffic?.foreignBytes ?? 0) > bytes * MAX_FOREIGN_SHARE) flags.push('contended');
  if (wasHeldUp) flags.push('held-up');
  return { bytes, foreign_bytes: traffic?.foreignBytes, flags: flags.join(' ') || undefined };
}

function pulseFigures(reads: ReadOutcome['reads']): Partial<Reading> {
  const { throughput_mb_per_s, latency_p50_us, latency_p99_us, latency_mean_us } = measureRequests(requestsOf(reads));
  return { throughput_mb_per_s, latency_p50_us, latency_p99_us, latency_mean_us };
}

function evaluate({ mode, passes }: ReadingRequest, observation: Observation, bytes: number): Partial<Reading> {
  const { reads, wallUs, events, traffic, wasCached, extents, onDisk } = observation;
  if (mode === 'pulse') return { ...pulseFigures(reads), ...loadColumns(bytes, traffic, wasCached) };

  const traced = events && onDisk && requestsWithin(events, onDisk);
  // The reader's own timings are used if the trace is incomplete, or includes another program's reads of the file.
  const isShort = !traced?.count || (measureRequests(traced).bytes ?? 0) < bytes * (1 - MAX_CACHED_SHARE);
  const timings =
    traced && !isShort && events.dropped === 0 && !readsAByteTwice(traced)
      ? { requests: traced, extents: onDisk, isTraced: true }
      : { requests: requestsOf(reads), extents: extents && inFileOffsets(extents), isTraced: false };
  // If the trace dropped no events and still lacks some of the file's bytes, a cache answered those reads.
  const isHidden = !!traced?.count && isShort && events?.dropped === 0;
  return {
    ...roundFigures(timings, mode, bytes, passes),
    ...loadColumns(bytes, traffic, wasCached || isHidden, observation.ownDelay !== undefined),
    ...(timings.isTraced ? {} : { source: 'reader' }),
    wall_throughput_mb_per_s: round(bytes / wallUs, 3),
    extents: extents?.length,
  };
}
