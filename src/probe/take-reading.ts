import { hostname, release } from 'node:os';
import type { Pass } from '../detect/intrinsic/extent-starts.js';
import type { BlockEvents } from '../formats/block-events.js';
import { countersBetween, type DiskCounters } from '../formats/diskstats.js';
import { readCounters, readQueueSettings } from '../host/drive.js';
import { cachedFraction, evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import { codeOf } from '../model/errors.js';
import { placeOnDisk } from '../model/extent.js';
import { type Flag, isDriveFault, type Mode, type Reading } from '../model/reading.js';
import { requestsOf } from '../model/requests.js';
import { MIB, round } from '../model/units.js';
import { measureRequests } from '../stats/request-metrics.js';
import { sum } from '../stats/summary.js';
import { inFileOffsets, requestsWithin, roundFigures } from './figures.js';
import { type Method, sourceOf } from './method.js';
import { wakeDrive } from './readers/builtin.js';
import type { ReadJob, ReadOutcome } from './readers/reader.js';
import { assertUnchanged, extentsOf, NotMeasurable, openDirect, type Target } from './target.js';

/** A reading is `cached` if more than this share of it did not come from the drive. */
const MAX_CACHED_SHARE = 0.05;
/** A reading is `contended` if other I/O came to this share of its own, which costs about as much throughput. */
const MAX_FOREIGN_SHARE = 0.05;
/** Readahead may run this far past the part that is read. */
const READAHEAD_OVERRUN_BYTES = 32 * MIB;

export interface ReadingRequest {
  target: Target;
  volume: Volume;
  method: Method;
  mode: ReadJob['mode'];
  /** The whole of the target if absent. */
  range?: { offsetBytes: number; bytes: number };
  /** A buffered reading adds itself to these earlier ones, and judges the extent starts of them all. */
  passes?: Pass[];
  signal: AbortSignal;
}

interface Observation extends ReadOutcome {
  events: BlockEvents | undefined;
  traffic: DiskCounters | undefined;
  wasCached: boolean;
}

/** The columns that say when, what and how. */
export function describeReading(
  request: Pick<ReadingRequest, 'volume' | 'method'> & { mode: Mode; target: Partial<Target> },
): Reading {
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
    ...(volume.disk && readQueueSettings(volume.disk, volume.mount.device)),
    kernel: release(),
    firmware,
    drive_written_bytes: volume.disk && readCounters(volume.disk)?.writtenBytes,
  };
}

/** A fault of the drive comes back as a reading with an `error`. Anything else that goes wrong is thrown. */
export async function takeReading(request: ReadingRequest): Promise<Reading> {
  const reading = describeReading(request);
  const { offsetBytes, bytes } = request.range ?? { offsetBytes: 0, bytes: request.target.readBytes };
  let observation: Observation;
  try {
    observation = await observe(request, offsetBytes, bytes);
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
  if (sum(observation.reads.map(([, , , size]) => size)) < bytes) throw new NotMeasurable('the reader stopped early');
  return { ...reading, ...(await evaluate(request, observation, bytes)) };
}

async function observe(request: ReadingRequest, offsetBytes: number, bytes: number): Promise<Observation> {
  const { target, volume, method, mode, signal } = request;
  const { disk } = volume;
  const isBuffered = mode === 'buffered';
  if (isBuffered) await evict(target.handle, bytes);
  const wasCached = isBuffered && (cachedFraction(target.handle, bytes) ?? 0) > MAX_CACHED_SHARE;
  const file = isBuffered ? target.handle : await openDirect(target);
  try {
    // Before the counters are read, so that its bytes are not taken for another program's.
    if (mode === 'pulse') await wakeDrive(file, offsetBytes);
    const capture = disk && (await method.tracer?.start(disk, bytes));
    const before = disk && readCounters(disk);
    const outcome = await method.reader.read({ file, mode, offsetBytes, bytes, signal }).catch(async (error) => {
      await capture?.stop().catch(() => undefined);
      throw error;
    });
    const after = disk && readCounters(disk);
    const traffic = before && after && countersBetween(before, after);
    return { ...outcome, traffic, wasCached, events: await capture?.stop() };
  } finally {
    await (isBuffered ? evict(file, bytes + READAHEAD_OVERRUN_BYTES) : file.close());
  }
}

async function evaluate(request: ReadingRequest, observation: Observation, bytes: number): Promise<Partial<Reading>> {
  const { target, volume, mode } = request;
  const { reads, wallUs, events, traffic } = observation;
  const enoughBytes = bytes * (1 - MAX_CACHED_SHARE);
  const foreignBytes = traffic && Math.max(0, traffic.readBytes - bytes) + traffic.writtenBytes;
  const flags: Flag[] = [];
  if (observation.wasCached || (traffic && traffic.readBytes < enoughBytes)) flags.push('cached');
  if ((foreignBytes ?? 0) > bytes * MAX_FOREIGN_SHARE) flags.push('contended');
  const common = { bytes, foreign_bytes: foreignBytes };

  if (mode === 'pulse') {
    const { throughput_mb_per_s, latency_p50_us, latency_p99_us, latency_mean_us } = measureRequests(requestsOf(reads));
    const figures = { throughput_mb_per_s, latency_p50_us, latency_p99_us, latency_mean_us };
    return { ...figures, ...common, flags: flags.join(' ') || undefined };
  }

  const extents = await extentsOf(target);
  const onDisk = events && extents && volume.segments && placeOnDisk(extents, volume.segments);
  const traced = onDisk && requestsWithin(events, onDisk);
  const timings = traced?.count
    ? { requests: traced, extents: onDisk, isTraced: true }
    : { requests: requestsOf(reads), extents: extents && inFileOffsets(extents), isTraced: false };
  const figures = roundFigures(timings, mode, bytes, request.passes);
  const isIncomplete = !timings.isTraced || (figures.bytes ?? 0) < enoughBytes;
  if (events && (events.dropped > 0 || (isIncomplete && !flags.includes('cached')))) flags.push('events-dropped');
  return {
    ...figures,
    ...common,
    ...(timings.isTraced ? {} : { source: 'reader' }),
    wall_throughput_mb_per_s: round(bytes / wallUs, 3),
    extents: extents?.length,
    flags: flags.join(' ') || undefined,
  };
}
