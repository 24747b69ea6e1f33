import { CANNOT_JUDGE, singleReadFinding } from '../detect/intrinsic/detector.js';
import { measureExtentStarts } from '../detect/intrinsic/extent-starts.js';
import { BlockEvents, deviceName } from '../formats/block-events.js';
import { parseCapture } from '../formats/capture.js';
import { parseFilefrag } from '../formats/filefrag.js';
import { chunksOf } from '../host/files.js';
import { InputError } from '../model/errors.js';
import { type Extent, extentFinder } from '../model/extent.js';
import type { Requests } from '../model/requests.js';
import { formatBytes, MIB, plural, SECTOR_BYTES } from '../model/units.js';
import { bytesIn } from '../probe/offsets.js';
import { bucketsOf } from '../stats/histogram.js';
import { dynamicLayoutScore, layoutOf } from '../stats/layout.js';
import { measureRequests } from '../stats/request-metrics.js';
import { fromFile, readText } from './input.js';
import { findingLines, type OutputOptions, printResult } from './output.js';

interface TraceOptions extends OutputOptions {
  extents?: string;
  startSector?: string;
}

const MAX_EXTENT_LIST_BYTES = 100 * MIB;

export async function trace(paths: string[], options: TraceOptions): Promise<void> {
  const extents = await readExtents(options);
  const events = new BlockEvents();
  const warnings: string[] = [];
  for (const path of new Set(paths)) {
    const flaw = await fromFile(path, () => parseCapture(chunksOf(path), events));
    if (flaw) warnings.push(`${path} ${flaw}`);
  }
  if (events.files.text > 0 && events.files.binary > 0) {
    throw new InputError("these are both binary and text; give blktrace's files or blkparse's text, not both");
  }
  if (events.files.text > 1) warnings.push(`${events.files.text} text files were taken as parts of one capture`);
  const { requests, isFromQueue } = chooseRequests(events, extents, warnings);
  const metrics = measureRequests(requests);
  if (metrics.latency_p99_us === 0) throw new InputError('its reads take no time; the trace clock is too coarse');
  const fileBytes = bytesIn(extents ?? []);
  const held = `the capture holds ${formatBytes(metrics.bytes)} of the file's ${formatBytes(fileBytes)}`;
  if (metrics.bytes < fileBytes) warnings.push(`${held}; if all of it was read, --start-sector is wrong`);
  if (extents && metrics.bytes > fileBytes) warnings.push(`${held}, so it was read more than once`);
  const measured = extents && measureExtentStarts(requests, extents);
  // Extents at the wrong addresses would also show no slow starts, so a clean result counts only if the capture covers
  // the whole file.
  const starts = measured?.loss === 0 && metrics.bytes < fileBytes ? undefined : measured;
  const findings = singleReadFinding(
    { extent_start_loss: starts?.loss, recovery_requests: starts?.recoveryRequests },
    null,
  );
  const document = {
    requests: requests.count,
    timed_from: isFromQueue ? 'queue' : 'issue',
    ...metrics,
    latency_histogram: bucketsOf(metrics.latency_histogram),
    dynamic_layout_score: dynamicLayoutScore(requests),
    ...(extents && layoutOf(extents)),
    extent_start_loss: starts?.loss ?? null,
    findings,
    warnings,
  };
  printResult(document, options, () => {
    let verdict = starts ? 'no slower than the rest' : CANNOT_JUDGE;
    if (!starts && measured) verdict = 'cannot be judged from a part of the file';
    if (!extents) verdict = 'not examined; give --extents';
    return [
      `reads          ${requests.count} of ${formatBytes(metrics.request_size_bytes)} on average, ${formatBytes(metrics.bytes)} in all`,
      `throughput     ${metrics.throughput_mb_per_s.toFixed(1)} MB/s while busy, with ${metrics.requests_in_flight} in flight`,
      `latency        median ${metrics.latency_p50_us} µs, mean ${metrics.latency_mean_us} µs, p99 ${metrics.latency_p99_us} µs`,
      ...(isFromQueue
        ? [
            'timed from     the queue, since no read was issued, as on an md or LVM device; that includes any wait for the drives beneath',
          ]
        : []),
      ...(findings.length > 0 ? ['', ...findingLines(findings)] : [`extent starts  ${verdict}`]),
      ...warnings.map((warning) => `partial: ${warning}`),
    ];
  });
}

/** The file's extents at their addresses on the disk. */
async function readExtents({ extents: path, startSector }: TraceOptions): Promise<Extent[] | undefined> {
  if (!/^\d{1,13}$/.test(startSector ?? '0')) {
    throw new InputError(`--start-sector takes a count of 512-byte sectors, not "${startSector}"`);
  }
  if (path === undefined) {
    if (Number(startSector) > 0) throw new InputError('--start-sector places the extents, so it needs --extents');
    return undefined;
  }
  const extents = await fromFile(path, async () => parseFilefrag(await readText(path, MAX_EXTENT_LIST_BYTES)));
  const startBytes = Number(startSector ?? 0) * SECTOR_BYTES;
  return extents.map((extent) => ({ ...extent, physicalBytes: extent.physicalBytes + startBytes }));
}

/**
 * Returns the matching reads of the device that has the most of them, and adds a warning for each kind of request that
 * is left out.
 */
function chooseRequests(
  events: BlockEvents,
  extents: Extent[] | undefined,
  warnings: string[],
): { requests: Requests; isFromQueue: boolean } {
  const find = extents && extentFinder(extents, 'physicalBytes');
  const [chosen, ...others] = [...events.devices]
    .map(([device, deviceEvents]) => ({
      device,
      isDrive: deviceEvents.issuesRequests,
      ...deviceEvents.pair((address) => !find || find(address) !== undefined),
    }))
    .filter(({ requests }) => requests.count > 0)
    .sort((a, b) => Number(b.isDrive) - Number(a.isDrive) || b.requests.count - a.requests.count);
  if (!chosen) {
    const isOnlyQueued =
      events.devices.size > 0 &&
      [...events.devices.values()].every((one) => !one.issuesRequests && !one.hasCompletions);
    const cause = isOnlyQueued
      ? 'the capture holds reads that were queued, and no completed ones; for an md or LVM device, trace the drives beneath it'
      : extents && events.devices.size > 0
        ? 'no completed read lies within those extents; on a partition or volume, give its --start-sector'
        : 'the capture holds no completed reads; record both issues and completions, and give the files of all CPUs';
    throw new InputError([cause, ...warnings].join('\n'));
  }
  // A volume's reads repeat those of the drive beneath it, so leaving them out needs no warning.
  const alike = others.filter(({ isDrive }) => isDrive === chosen.isDrive);
  if (alike.length > 0) {
    const names = alike.map(({ device }) => deviceName(device)).join(', ');
    warnings.push(`these are the reads of device ${deviceName(chosen.device)}; those of ${names} were left out`);
  }
  if (events.dropped > 0) warnings.push(`the kernel dropped ${plural(events.dropped, 'event')}`);
  if (chosen.unmatched > 0) warnings.push(`${plural(chosen.unmatched, 'read')} lacked an issue or a completion`);
  if (chosen.failed > 0) warnings.push(`${plural(chosen.failed, 'read')} failed`);
  return { requests: chosen.requests, isFromQueue: !chosen.isDrive };
}
