import type { FileHandle } from 'node:fs/promises';
import { type Area, disksUnder, openArea } from '../host/block-device.js';
import { spins } from '../host/hardware.js';
import { attribute } from '../host/system.js';
import type { Watcher } from '../model/progress.js';
import { describeRanges, type Range } from '../model/range.js';
import { formatPercent, MIB, round } from '../model/units.js';
import { TURN_BYTES } from '../probe/by-turns.js';
import { alternate, spreadOver } from '../probe/offsets.js';
import { typicalOf } from '../stats/latencies.js';
import { clamp, median } from '../stats/summary.js';
import { type Confirmation, confirmSuspects, LOSS, type Suspect } from './confirm.js';
import { peersOf } from './judge.js';
import { BudgetedReader } from './reader.js';

export interface Region extends Range {
  /** Of its data; null if it is empty or was not read. */
  throughput_mb_per_s: number | null;
  slow: boolean;
  empty: boolean;
  /** Against the fast regions. */
  loss: number | null;
  cured_by_reading: boolean;
}

export interface DeviceScan {
  verdict: 'some-data-slower' | 'not-slower' | 'unknown';
  summary: string;
  regions: Region[];
  /** False if Ctrl-C or the budget cut the reading short. */
  complete: boolean;
  read_bytes: number;
  errors: BudgetedReader['errors'];
  /** The drives beneath, if it is an array or a volume. */
  members: string[];
}

type Tile = Suspect & { range: Range };

const REGIONS = { most: 256, least: 8, leastBytes: 4 * MIB, leastWithData: 4 };
/** For each region in the first pass. With fewer that meet data, a single one that is held up could decide. */
const REQUESTS = { measured: 3, least: 8, most: 32 };
/** Of the time, and of the bytes. */
const SHARES = { firstPass: 0.6, firstPassBytes: 0.5 };
/** A seek and half a turn take longer than this, and no healthy flash does. */
const LEAST_SEEK_US = 4000;

function tilesOf({ path, sizeBytes }: Area, handle: FileHandle, room: number): Tile[] {
  const affordable = Math.max(REGIONS.least, Math.floor(room / REQUESTS.least));
  const count = Math.max(1, Math.min(REGIONS.most, affordable, Math.floor(sizeBytes / REGIONS.leastBytes)));
  const requests = clamp(Math.floor(room / count), 1, REQUESTS.most);
  const edge = (index: number): number =>
    index === count ? sizeBytes : Math.floor((index * sizeBytes) / count / MIB) * MIB;
  return Array.from({ length: count }, (_, index) => {
    const [logicalBytes, lengthBytes] = [edge(index), edge(index + 1) - edge(index)];
    const [firstOffsets, spareOffsets] = alternate(
      spreadOver([{ logicalBytes, lengthBytes }], TURN_BYTES, 2 * requests, Math.random()),
    );
    const candidate = { path: Buffer.from(`${path} at byte ${logicalBytes}`), writtenAtMs: 0 };
    const range = { offset_bytes: logicalBytes, length_bytes: lengthBytes };
    return {
      range,
      candidate,
      handle,
      firstOffsets,
      spareOffsets,
      kind: 'long',
      ageS: Number.POSITIVE_INFINITY,
      mbPerS: Number.NaN,
    };
  });
}

/** Maps read speed across a device, which it opens read-only and direct. */
export async function scanDevice(
  area: Area,
  limits: { ms: number; bytes: number },
  watcher: Watcher,
): Promise<DeviceScan> {
  const disks = disksUnder(area);
  const members = disks.map(({ name }) => `/dev/${name}`);
  const spinning = (disks.length > 0 ? disks : [area.disk]).map(spins);
  const spinsAway = cannotTell(
    'it is a spinning disk, whose speed depends on the track and not on the age of the data, so the method does not apply',
  );
  if (spinning.includes('yes'))
    return { ...spinsAway, regions: [], complete: true, read_bytes: 0, errors: [], members };
  const handle = await openArea(area);
  try {
    const reader = new BudgetedReader(
      { endMs: performance.now() + limits.ms, bytes: limits.bytes },
      {},
      watcher,
      'blank',
    );
    const tiles = tilesOf(area, handle, SHARES.firstPassBytes * reader.requestsLeft);
    const samples = tiles.map((file) => ({ file, offsets: file.firstOffsets }));
    const latencies = await reader.read(samples, 'reading the device', SHARES.firstPass);
    const blanks = new Map(
      tiles.map((tile) => [tile, tile.firstOffsets.filter((offset) => reader.blankOffsets.has(offset)).length]),
    );
    const data = samples.flatMap((sample) => {
      const latenciesUs = latencies.get(sample) ?? [];
      if (latenciesUs.length < Math.min(REQUESTS.measured, sample.offsets.length)) return [];
      return Object.assign(
        sample.file,
        { mbPerS: TURN_BYTES / typicalOf(latenciesUs) },
        besideData(sample.file, reader.blankOffsets),
      );
    });
    const confirmed = await confirmSuspects(data, reader);
    const peers = peersOf(data);
    const regions = tiles.map((tile): Region => {
      const [peer, confirmation] = [peers.get(tile), confirmed.get(tile)];
      return {
        ...tile.range,
        throughput_mb_per_s: data.includes(tile) ? round(tile.mbPerS, 1) : null,
        slow: confirmation === 'slow' || confirmation === 'cured',
        empty: !data.includes(tile) && (blanks.get(tile) ?? 0) > 0,
        loss: peer ? round(Math.max(0, 1 - tile.mbPerS / peer.mbPerS), 3) : null,
        cured_by_reading: confirmation === 'cured',
      };
    });
    const seeks =
      spinning.includes('perhaps') &&
      data.length > 0 &&
      data.every(({ mbPerS }) => TURN_BYTES / mbPerS > LEAST_SEEK_US);
    const verdict = seeks
      ? spinsAway
      : judge(
          regions,
          tiles.map((tile) => confirmed.get(tile)),
          reader.errors.length,
          area,
        );
    for (const region of seeks ? regions : []) region.slow = false;
    return {
      ...verdict,
      regions,
      complete: !reader.isCutShort,
      read_bytes: reader.readBytes,
      errors: reader.errors,
      members,
    };
  } finally {
    void handle.close();
  }
}

/** In a region that is partly empty, the second look goes to the blocks right behind those that held data. */
function besideData({ firstOffsets, spareOffsets, range }: Tile, blank: ReadonlySet<number>): Partial<Tile> {
  const filled = firstOffsets.filter((offset) => !blank.has(offset));
  if (filled.length === firstOffsets.length) return { spareOffsets };
  const behind = filled.map((offset) => offset + TURN_BYTES);
  return {
    firstOffsets: filled,
    spareOffsets: behind.filter((offset) => offset + TURN_BYTES <= range.offset_bytes + range.length_bytes),
  };
}

function cannotTell(reason: string): Pick<DeviceScan, 'verdict' | 'summary'> {
  return { verdict: 'unknown', summary: `Whether some data is slower cannot be told: ${reason}.` };
}

function judge(
  regions: readonly Region[],
  confirmations: readonly (Confirmation | undefined)[],
  errors: number,
  { disk }: Area,
): Pick<DeviceScan, 'verdict' | 'summary'> {
  const data = regions.filter(({ throughput_mb_per_s }) => throughput_mb_per_s !== null);
  const slow = regions.filter((region) => region.slow);
  if (slow.length > 0) {
    const loss = formatPercent(median(slow.map((region) => region.loss ?? 0)));
    const remarks = [
      `Some data is slower: ${slow.length} of the ${data.length} regions that hold data have lost about ${loss} (${describeRanges(slow)}).`,
      slow.length > data.length / 2 && 'The faster data may only be new, and still in the SLC cache.',
      slow.some(({ cured_by_reading }) => cured_by_reading) &&
        'Reading is the cure: blocks were slow the first time and fast the second, so read the whole device once.',
      attribute(disk.sysPath, 'dm/uuid')?.startsWith('CRYPT') &&
        'Through encryption, empty space looks like fast data; scan the drive beneath.',
    ];
    return { verdict: 'some-data-slower', summary: remarks.filter(Boolean).join(' ') };
  }
  if (errors > 0) return cannotTell('some of it could not be read');
  if (regions.some(({ empty, throughput_mb_per_s }) => !empty && throughput_mb_per_s === null))
    return cannotTell('not all of it was read; raise --for or --bytes');
  if (data.length < REGIONS.leastWithData)
    return cannotTell(`${data.length} of its ${regions.length} regions hold data, which is too few to compare`);
  if (regions.some(({ loss }, index) => (loss ?? 0) >= LOSS.slow && !confirmations[index]))
    return cannotTell('some regions looked slow, and could not be read again; raise --for or --bytes');
  const summary = `No data is slower than the rest: the ${data.length} regions that hold data read alike. If all of it has slowed alike, this cannot show that.`;
  return { verdict: 'not-slower', summary };
}
