import { CANNOT_JUDGE } from '../detect/intrinsic/detector.js';
import { needsAnotherPass, type Pass } from '../detect/intrinsic/extent-starts.js';
import { whyNotMeasurable } from '../detect/intrinsic/measurable.js';
import { readTemperatureC } from '../host/drive.js';
import type { Extent } from '../model/extent.js';
import { isUsable, type Reading } from '../model/reading.js';
import { GIB } from '../model/units.js';
import { TIMED_OUT, withReadDeadline } from './deadline.js';
import { describeReading, type ReadingRequest } from './take-reading.js';
import { NotMeasurable } from './target.js';

/** The most that is read of a file. A larger file is read only up to this offset. */
export const MAX_PROBE_BYTES = 4 * GIB;
/**
 * The most buffered reads of a file, which are repeated while it is unclear whether its extents start slowly. Together
 * they also stay within `MAX_PROBE_BYTES`.
 */
const MAX_PASSES = 12;

type Probe = Omit<ReadingRequest, 'mode'> & { take(request: ReadingRequest): Promise<Reading> };

async function readOnce(request: Probe & ReadingRequest): Promise<Reading> {
  const work = (signal: AbortSignal): Promise<Reading> => request.take({ ...request, signal });
  const reading = await withReadDeadline(request.target.readBytes, request.volume.disks, request.signal, work).outcome;
  return reading === TIMED_OUT ? { ...describeReading(request), error: 'timeout' } : reading;
}

/**
 * Takes a buffered reading, and repeats it if needed to judge the extent starts. The speeds come from the first read
 * only, since reading can make slow old data fast again. The extent starts are judged on all the reads.
 */
async function readBuffered(probe: Probe, extents: readonly Extent[] | undefined): Promise<[Reading, note?: string]> {
  const passes: Pass[] = [];
  const request = { ...probe, mode: 'buffered' as const, passes };
  let reading = await readOnce(request);
  if (reading.error || reading.extent_start_loss) return [reading];
  const extentsBytes = extents?.map(({ lengthBytes }) => lengthBytes);
  const obstacle = whyNotMeasurable(extentsBytes, reading.readahead_kib);
  if (obstacle) return [{ ...reading, extent_start_loss: undefined }, `extent starts are not measurable. ${obstacle}`];

  const maxPasses = Math.min(MAX_PASSES, Math.floor(MAX_PROBE_BYTES / probe.target.readBytes));
  for (let taken = 1; taken < maxPasses && isUsable(reading) && needsAnotherPass(passes); taken++) {
    const next = await readOnce(request);
    if (next.error) return [next];
    reading = { ...reading, extent_start_loss: next.extent_start_loss, recovery_requests: next.recovery_requests };
  }
  if (reading.extent_start_loss === undefined) return [reading, `extent starts ${CANNOT_JUDGE}`];
  return passes.length > 1 ? [reading, `extent starts were judged on ${passes.length} buffered reads`] : [reading];
}

/** A buffered and a direct reading of a file, and notes on what they could not measure. */
export async function readBothModes(
  probe: Probe,
  extents: readonly Extent[] | undefined,
): Promise<{ readings: Reading[]; notes: string[] }> {
  const temperature_c = probe.volume.disk && (await readTemperatureC(probe.volume.disk));
  const [buffered, note] = await readBuffered(probe, extents);
  const [readings, notes] = [[buffered], note ? [note] : []];
  try {
    if (buffered.error !== 'timeout') readings.push(await readOnce({ ...probe, mode: 'direct' }));
  } catch (error) {
    if (!(error instanceof NotMeasurable)) throw error;
    notes.push(`no direct reading: ${error.message}`);
  }
  return { readings: readings.map((reading) => ({ ...reading, temperature_c })), notes };
}
