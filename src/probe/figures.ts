import { judgePasses, type Pass, passOver } from '../detect/intrinsic/extent-starts.js';
import { regionLatenciesUs } from '../detect/regions.js';
import { type BlockEvents, DeviceEvents } from '../formats/block-events.js';
import { type Extent, extentFinder } from '../model/extent.js';
import type { Histogram, Reading, RoundMode } from '../model/reading.js';
import { Requests } from '../model/requests.js';
import { groupBy } from '../stats/curves.js';
import { histogramOfSorted } from '../stats/histogram.js';
import { dynamicLayoutScore } from '../stats/layout.js';
import { measureRequests } from '../stats/request-metrics.js';
import { ascending } from '../stats/summary.js';

/** How many requests count as the start of an extent when no slow start has been measured. */
const START_REQUESTS = 4;

/** Requests, and the file's extents with `physicalBytes` in the same address space as theirs. */
interface Timings {
  requests: Requests;
  extents: Extent[] | undefined;
  isTraced: boolean;
}

/** The requests of a capture of one disk that fall within a file. */
export function requestsWithin(events: BlockEvents, extentsOnDisk: readonly Extent[]): Requests {
  const find = extentFinder(extentsOnDisk, 'physicalBytes');
  const [disk = new DeviceEvents()] = events.devices.values();
  return disk.pair((addressBytes) => find(addressBytes) !== undefined).requests;
}

/** Whether any two requests overlap. A reading reads each byte once, so an overlap shows another program's reads. */
export function readsAByteTwice({ count, addressBytes, sizeBytes }: Requests): boolean {
  const rows = Array.from({ length: count }, (_, row) => row).sort((a, b) => addressBytes.at(a) - addressBytes.at(b));
  let endBytes = 0;
  for (const row of rows) {
    if (addressBytes.at(row) < endBytes) return true;
    endBytes = addressBytes.at(row) + sizeBytes.at(row);
  }
  return false;
}

/**
 * Sets each extent's physical address to its file offset, since a reader's own timings are addressed by file offset.
 */
export function inFileOffsets(extents: readonly Extent[]): Extent[] {
  return extents.map((extent) => ({ ...extent, physicalBytes: extent.logicalBytes }));
}

/**
 * Averages the latencies of each pair of consecutive reads. Readahead fetches the data for two read calls at a time, so
 * one call of the pair does the waiting for both.
 */
function evenedOut({ count, issuedUs, latencyUs, addressBytes, sizeBytes }: Requests): Requests {
  const even = new Requests();
  for (let row = 0; row + 1 < count; row += 2) {
    const sharedUs = (latencyUs.at(row) + latencyUs.at(row + 1)) / 2;
    even.add(issuedUs.at(row), sharedUs, addressBytes.at(row), sizeBytes.at(row));
    even.add(issuedUs.at(row) + sharedUs, sharedUs, addressBytes.at(row + 1), sizeBytes.at(row + 1));
  }
  return even;
}

/**
 * A latency histogram of the first `length` requests of each extent. The file's first extent is left out, since
 * readahead is still ramping up there.
 */
function startHistogram(requests: Requests, extents: readonly Extent[], length: number): Histogram | undefined {
  const find = extentFinder(extents.slice(1), 'physicalBytes');
  const rows = Array.from({ length: requests.count }, (_, row) => row);
  const latenciesUs = [...groupBy(rows, (row) => find(requests.addressBytes.at(row)))].flatMap(([extent, own]) =>
    extent && own.length > length ? own.slice(0, length).map((row) => requests.latencyUs.at(row)) : [],
  );
  return latenciesUs.length > 0 ? histogramOfSorted(ascending(latenciesUs)) : undefined;
}

/** The columns of a round's reading that come from its requests. */
export function roundFigures(timings: Timings, mode: RoundMode, bytes: number, passes: Pass[] = []): Partial<Reading> {
  const { requests, extents, isTraced } = timings;
  if (mode === 'buffered' && extents) passes.push(passOver(isTraced ? requests : evenedOut(requests), extents));
  const starts = mode === 'buffered' ? judgePasses(passes) : undefined;
  const wholeFile = [{ logicalBytes: 0, physicalBytes: 0, lengthBytes: bytes }];
  return {
    ...measureRequests(requests),
    dynamic_layout_score: isTraced ? dynamicLayoutScore(requests) : undefined,
    ...(isTraced ? {} : { overlap_imbalance_us: undefined }),
    extent_start_loss: starts?.loss,
    recovery_requests: starts?.recoveryRequests,
    extent_start_histogram:
      mode === 'buffered' && extents
        ? startHistogram(requests, extents, starts?.recoveryRequests ?? START_REQUESTS)
        : undefined,
    region_latencies_us: regionLatenciesUs(
      isTraced ? requests : evenedOut(requests),
      isTraced && extents ? extents : wholeFile,
      bytes,
    ),
  };
}
