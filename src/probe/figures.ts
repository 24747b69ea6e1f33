import { measureExtentStarts } from '../detect/intrinsic/extent-starts.js';
import { regionLatenciesUs } from '../detect/regions.js';
import { type BlockEvents, DeviceEvents } from '../formats/block-events.js';
import { type Extent, extentFinder } from '../model/extent.js';
import type { Reading, RoundMode } from '../model/reading.js';
import { Requests } from '../model/requests.js';
import { dynamicLayoutScore } from '../stats/layout.js';
import { measureRequests } from '../stats/request-metrics.js';

/** Requests, and the file's extents with `physicalBytes` in the same address space as theirs. */
export interface Timings {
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

/** For a reader's own timings, whose addresses are offsets in the file. */
export function inFileOffsets(extents: readonly Extent[]): Extent[] {
  return extents.map((extent) => ({ ...extent, physicalBytes: extent.logicalBytes }));
}

/** Readahead fetches for two read calls at a time, so one waits for both. This shares the wait between them. */
function evenedOut({ count, issuedUs, latencyUs, addressBytes, sizeBytes }: Requests): Requests {
  const even = new Requests();
  for (let row = 0; row + 1 < count; row += 2) {
    const sharedUs = (latencyUs.at(row) + latencyUs.at(row + 1)) / 2;
    even.add(issuedUs.at(row), sharedUs, addressBytes.at(row), sizeBytes.at(row));
    even.add(issuedUs.at(row) + sharedUs, sharedUs, addressBytes.at(row + 1), sizeBytes.at(row + 1));
  }
  return even;
}

/** The columns of a round's reading that come from its requests. */
export function roundFigures(timings: Timings, mode: RoundMode, bytes: number): Partial<Reading> {
  const { requests, extents, isTraced } = timings;
  const starts =
    mode === 'buffered' && extents
      ? measureExtentStarts(isTraced ? requests : evenedOut(requests), extents)
      : undefined;
  const wholeFile = [{ logicalBytes: 0, physicalBytes: 0, lengthBytes: bytes }];
  return {
    ...measureRequests(requests),
    dynamic_layout_score: isTraced ? dynamicLayoutScore(requests) : undefined,
    ...(isTraced ? {} : { overlap_imbalance_us: undefined }),
    extent_start_loss: starts?.loss,
    recovery_requests: starts?.recoveryRequests,
    region_latencies_us: regionLatenciesUs(
      isTraced ? requests : evenedOut(requests),
      isTraced && extents ? extents : wholeFile,
      bytes,
    ),
  };
}
