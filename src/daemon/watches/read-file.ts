import { codeOf } from '../../model/errors.js';
import { isDriveFault, type Reading } from '../../model/reading.js';
import { type Layout, readingRoleOf, type TrackedFile } from '../../model/tracked-file.js';
import { assertNotInUse } from '../../probe/cache-guard.js';
import { takeReadingWithFallback } from '../../probe/fall-back.js';
import { PLAIN_METHOD } from '../../probe/method.js';
import { describeReading, type ReadingRequest, takeReading } from '../../probe/take-reading.js';
import { extentsOf, openTarget } from '../../probe/target.js';
import { layoutOf } from '../../stats/layout.js';
import type { Context } from '../context.js';
import type { FileSystem } from './file-systems.js';

export interface Job {
  tracked: TrackedFile;
  fileSystem: FileSystem;
  mode: ReadingRequest['mode'];
  /** Names the round that it is part of. */
  round?: string;
  maxBytes: number;
  /** The file's size when it was last seen, from which the deadline is computed. */
  sizeBytes: number | undefined;
  /** The part to read, given how much there is. */
  range?: (readBytes: number) => ReadingRequest['range'];
}

export interface Measurement {
  reading: Reading;
  sizeBytes?: number;
  layout?: Layout;
  /** Why the file system's chosen reader or tracer failed, if the reading had to fall back on another. */
  toolFailure?: string;
}

/** Takes and records one reading under the drive's lock. A read that hangs is recorded as a timeout at its deadline. */
export function measure(job: Job, context: Context): Promise<Measurement & { busyMs: number }> {
  const { tracked, fileSystem, mode } = job;
  return fileSystem.monitor.withLock(async () => {
    const startMs = performance.now();
    const bytes = job.range?.(job.maxBytes)?.bytes ?? Math.min(job.maxBytes, job.sizeBytes ?? job.maxBytes);
    const failed = (error: string): Measurement => ({
      reading: { ...describeReading({ ...fileSystem, mode, target: { path: tracked.file } }), error },
    });
    const record = ({ reading }: Measurement): void =>
      fileSystem.monitor.record({ ...reading, round: job.round, role: readingRoleOf(tracked) });
    const result = await fileSystem.monitor
      .withinDeadline(
        bytes,
        (signal) => read(job, context, signal),
        () => record(failed('timeout')),
      )
      .catch((error: unknown) => {
        // A drive fault can occur even on opening the file, and is recorded as a failed reading too.
        const code = codeOf(error);
        if (code && isDriveFault(code)) return failed(code);
        throw error;
      });
    if (result) record(result);
    const measurement = result ?? failed('timeout');
    return { ...measurement, busyMs: performance.now() - startMs };
  });
}

async function read(job: Job, { settings }: Context, signal: AbortSignal): Promise<Measurement> {
  const { tracked, fileSystem, mode } = job;
  const target = await openTarget(tracked.file, job.maxBytes);
  try {
    if (tracked.role === 'user' && mode === 'buffered') assertNotInUse(target);
    const request = { target, volume: fileSystem.volume, mode, range: job.range?.(target.readBytes), signal };
    if (mode === 'pulse') return { reading: await takeReading({ ...request, method: PLAIN_METHOD }) };
    const extents = await extentsOf(target);
    let toolFailure: string | undefined;
    const reading = await takeReadingWithFallback(
      { ...request, method: fileSystem.method },
      settings.probe,
      (cause) => {
        toolFailure ??= cause;
      },
    );
    return { reading, toolFailure, sizeBytes: target.sizeBytes, layout: extents && layoutOf(extents) };
  } finally {
    await target.handle.close();
  }
}
