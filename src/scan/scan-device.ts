import type { FileHandle } from 'node:fs/promises';
import { type Area, disksUnder, openArea } from '../host/block-device.js';
import { cacheBeneathDevice } from '../host/cache-beneath.js';
import { FreeSpace } from '../host/free-space.js';
import { spins } from '../host/hardware.js';
import { attribute } from '../host/system.js';
import { isAged } from '../judge/proof.js';
import { LONG_AGO_MS, writtenAt } from '../judge/references.js';
import { describeSlowData } from '../model/describe-data.js';
import type { Watcher } from '../model/progress.js';
import { describeRanges, type Range } from '../model/range.js';
import { REQUEST_BYTES } from '../model/reading.js';
import type { DataSummary } from '../model/survey.js';
import { formatPercent, MIB, round } from '../model/units.js';
import { alternate, spreadOver } from '../probe/offsets.js';
import { type Assessment, assess, FIRST_LOOK, firstLook, lossOf, mbPerSOf } from '../probe/sampling/assess.js';
import { BudgetedReader, type Look } from '../probe/sampling/reader.js';
import { KINDS, type Source } from '../probe/sampling/source.js';
import { CACHE_STEP } from '../probe/sampling/wording.js';
import { DevicePopulation, nameOfArea } from '../probe/survey/device-population.js';
import type { Population, Reference } from '../probe/survey/population.js';
import { clamp, median } from '../stats/summary.js';
import type { SurveyResult } from './survey-now.js';
import { budgetBesideSurvey, surveyNow } from './survey-now.js';

export interface Region extends Range {
  /** The throughput of the region's data; null if it is empty or was not read. */
  throughput_mb_per_s: number | null;
  slow: boolean;
  empty: boolean;
  /** The share of speed lost against the fast regions. */
  loss: number | null;
  cured_by_reading: boolean;
}

export interface DeviceScan {
  verdict: 'some-data-slower' | 'not-slower' | 'unknown';
  summary: string;
  /** Null if too little could be sampled. */
  data: DataSummary | null;
  regions: Region[];
  /** False if Ctrl-C or the budget cut the reading short. */
  complete: boolean;
  read_bytes: number;
  errors: BudgetedReader['errors'];
  /** The drives beneath, if it is an array or a volume. */
  members: string[];
}

type SampledRange = Source & { range: Range };

const REGIONS = { most: 256, least: 8, leastBytes: 4 * MIB, leastWithData: 4 };
/**
 * The requests per region in the first pass. A region is judged only if `measured` of them hit data, since with fewer,
 * one delayed request could decide the result.
 */
const REQUESTS = { measured: 3, least: 8, most: 32 };
/** A spinning disk's seek plus half a rotation takes longer than this, and no healthy flash does. */
const LEAST_SEEK_US = 4000;

function sampledRangesOf({ path, sizeBytes }: Area, handle: FileHandle, room: number): SampledRange[] {
  const affordable = Math.max(REGIONS.least, Math.floor(room / REQUESTS.least));
  const count = Math.max(1, Math.min(REGIONS.most, affordable, Math.floor(sizeBytes / REGIONS.leastBytes)));
  const requests = clamp(Math.floor(room / count), 1, REQUESTS.most);
  const edge = (index: number): number =>
    index === count ? sizeBytes : Math.floor((index * sizeBytes) / count / MIB) * MIB;
  return Array.from({ length: count }, (_, index) => {
    const [logicalBytes, lengthBytes] = [edge(index), edge(index + 1) - edge(index)];
    const [firstOffsets, spareOffsets] = alternate(
      spreadOver([{ logicalBytes, lengthBytes }], REQUEST_BYTES, 2 * requests, Math.random()),
    );
    const range = { offset_bytes: logicalBytes, length_bytes: lengthBytes };
    const name = `${path} at byte ${logicalBytes}`;
    return { range, name, handle, firstOffsets, spareOffsets, kind: KINDS.long, age: writtenAt(LONG_AGO_MS) };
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
    return { ...spinsAway, data: null, regions: [], complete: true, read_bytes: 0, errors: [], members };
  const handle = await openArea(area);
  try {
    const budget = { endMs: performance.now() + limits.ms, bytes: limits.bytes };
    const reader = new BudgetedReader(budgetBesideSurvey(budget), watcher, 'blank');
    const ranges = sampledRangesOf(area, handle, FIRST_LOOK.plannedShare * reader.requestsLeft);
    const looks = await firstLook(ranges, reader, 'reading the device');
    const isPartlyBlank = new Set(ranges.filter((sampled) => looks.get(sampled)?.blankOffsets.length));
    for (const sampled of ranges) {
      const look = looks.get(sampled);
      if (!look || look.firstUs.length < Math.min(REQUESTS.measured, sampled.firstOffsets.length))
        looks.delete(sampled);
      else if (isPartlyBlank.has(sampled)) sampled.spareOffsets = besideData(sampled, look);
    }
    const assessments = await assess(looks, [], reader);
    const all = [...assessments.values()];
    const seeks =
      spinning.includes('perhaps') && all.length > 0 && all.every(({ typicalUs }) => typicalUs > LEAST_SEEK_US);
    const obstacle = cacheBeneathDevice(area.disk);
    const regions = ranges.map((sampled): Region => {
      const assessment = assessments.get(sampled);
      const [proof, loss] = [seeks || obstacle ? undefined : assessment?.proof, assessment && lossOf(assessment)];
      return {
        ...sampled.range,
        throughput_mb_per_s: assessment ? round(mbPerSOf(assessment.typicalUs), 1) : null,
        slow: isAged(proof),
        empty: !assessment && isPartlyBlank.has(sampled),
        loss: loss === undefined ? null : round(loss, 3),
        cured_by_reading: proof === 'cured',
      };
    });
    const left = { ...budget, bytes: seeks || obstacle || reader.hasHung ? 0 : budget.bytes - reader.readBytes };
    const open = async (): Promise<Population> =>
      new DevicePopulation(area, await openArea(area), await FreeSpace.on(area.disk));
    const healthy = ranges.filter((sampled) => assessments.get(sampled)?.proof === 'healthy');
    const survey = await surveyNow(
      nameOfArea(area),
      open,
      healthy.map((sampled) => referenceIn(sampled, looks, area)),
      left,
      watcher,
    );
    const verdict = seeks
      ? spinsAway
      : obstacle
        ? cannotTell(obstacle)
        : withDeviceSurvey(judge(regions, all, reader.errors.length + survey.errors.length, area), survey);
    return {
      ...verdict,
      data: survey.estimate?.data ?? null,
      regions,
      complete: !reader.isCutShort,
      read_bytes: reader.readBytes + survey.readBytes,
      errors: reader.errors.length > 0 ? reader.errors : survey.errors,
      members,
    };
  } finally {
    void handle.close();
  }
}

/** The blocks of a healthy region that are known to hold data. */
function referenceIn(sampled: SampledRange, looks: ReadonlyMap<Source, Look>, { path }: Area): Reference {
  const offsets = sampled.firstOffsets.filter((offset) => !looks.get(sampled)?.blankOffsets.includes(offset));
  const fileRanges = offsets.map((logicalBytes) => ({ logicalBytes, lengthBytes: REQUEST_BYTES }));
  return { name: sampled.name, path, file: sampled.handle, fileRanges };
}

/** The survey also finds slow data that is spread too thinly to show in any region. */
function withDeviceSurvey(
  byRegion: Pick<DeviceScan, 'verdict' | 'summary'>,
  survey: SurveyResult,
): Pick<DeviceScan, 'verdict' | 'summary'> {
  if (!survey.estimate?.isSlow) return byRegion;
  const isConfirmed = byRegion.verdict === 'some-data-slower';
  const lead = describeSlowData(survey.estimate.data, isConfirmed ? {} : survey.estimate);
  return { verdict: 'some-data-slower', summary: isConfirmed ? `${lead} ${byRegion.summary}` : lead };
}

/** The offsets for the second pass over a partly empty region: the blocks right after those that held data. */
function besideData({ firstOffsets, range }: SampledRange, { blankOffsets }: Look): number[] {
  const behind = firstOffsets
    .filter((offset) => !blankOffsets.includes(offset))
    .map((offset) => offset + REQUEST_BYTES);
  return behind.filter((offset) => offset + REQUEST_BYTES <= range.offset_bytes + range.length_bytes);
}

function cannotTell(reason: string): Pick<DeviceScan, 'verdict' | 'summary'> {
  return { verdict: 'unknown', summary: `It is not known whether some data is slower: ${reason}.` };
}

function judge(
  regions: readonly Region[],
  assessments: readonly Assessment[],
  errors: number,
  { disk }: Area,
): Pick<DeviceScan, 'verdict' | 'summary'> {
  const data = regions.filter(({ throughput_mb_per_s }) => throughput_mb_per_s !== null);
  const slow = regions.filter((region) => region.slow);
  if (slow.length > 0) {
    const loss = formatPercent(median(slow.map((region) => region.loss ?? 0)));
    const remarks = [
      `Some data is slower: ${slow.length} of the ${data.length} regions that hold data read about ${loss} slower (${describeRanges(slow)}).`,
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
  if (assessments.some(({ isUnconfirmed }) => isUnconfirmed))
    return cannotTell('some regions looked slow, and could not be read again; raise --for or --bytes');
  if (assessments.some(({ proof }) => proof === 'unproven'))
    return cannotTell(
      'most of it is slower than a few regions, by less than a factor of four, and those may be new data in the SLC cache',
    );
  const stepped = assessments.filter(({ proof }) => proof === 'cache-step').length;
  if (stepped > 0) {
    const summary = `No data has aged. ${stepped} of the ${data.length} regions that hold data take a little longer than the rest, ${CACHE_STEP}.`;
    return { verdict: 'not-slower', summary };
  }
  const summary = `No data is slower than the rest: the ${data.length} regions that hold data read alike. If all of it has slowed alike, this cannot show that.`;
  return { verdict: 'not-slower', summary };
}
