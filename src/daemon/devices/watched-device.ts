import type { FileHandle } from 'node:fs/promises';
import { withRatiosToYoung } from '../../detect/ratios.js';
import { type Area, openArea } from '../../host/block-device.js';
import { pause } from '../../host/clock.js';
import { FreeSpace } from '../../host/free-space.js';
import { spins } from '../../host/hardware.js';
import type { RangeSummary } from '../../model/drive.js';
import { causeOf, codeOf } from '../../model/errors.js';
import type { Finding } from '../../model/finding.js';
import { isOfData } from '../../model/finding.js';
import type { Range } from '../../model/range.js';
import { nameOfRange } from '../../model/range.js';
import { isDriveFault, isUsable, REQUEST_BYTES, type Reading } from '../../model/reading.js';
import { DAY_MS, SECOND_MS } from '../../model/units.js';
import { compare, TURNS } from '../../probe/compare.js';
import { PLAIN_METHOD } from '../../probe/method.js';
import type { FileRange } from '../../probe/offsets.js';
import {
  chooseFollowed,
  type DeviceRange,
  holdsData,
  isFull,
  isYoung,
  noteContent,
  RANGES,
  rangesToCompare,
  readFingerprints,
} from '../../probe/ranges.js';
import { bestReferences } from '../../probe/survey/references.js';
import { describeReading, takePulse } from '../../probe/take-reading.js';
import { sum } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { DeviceSource } from '../survey/device-source.js';
import { Surveyor } from '../survey/surveyor.js';
import type { Watched } from '../watched.js';
import { RangeMap } from './range-map.js';

/** The fingerprints of all ranges, including those that are not followed, are read once in this many comparisons. */
const COMPARISONS_PER_LOOK = 24;
/** Pulses move to another range this often, so that no block is read often enough to cause read disturb. */
const PULSE_RANGE_MS = 7 * DAY_MS;

/** How long one comparison may spend asking the file systems what is free. */
const MOST_ASKING_MS = 5 * SECOND_MS;
/**
 * The survey gets the fastest of the suitable ranges as references: this share of the usable ones, and at least two.
 */
const REFERENCE_SHARE = 1 / 4;
const LIMITS = {
  tooLittleData: 'it holds too little data to compare; space that is empty is answered without touching flash',
  noYoungData:
    'no range has changed lately, so ranges are compared only with each other and their past: ' +
    'if most were slow from the start, that is not seen, and if most slow together, it looks drive-wide',
  maySpin: 'it claims to spin; if it does, its outer tracks are faster by nature and its findings mean nothing',
};

/** One device, of which a sample of ranges is followed. It is open only while it is read, and never for writing. */
export class DeviceWatch implements Watched {
  readonly area: Area;
  readonly monitor: DriveMonitor;
  readonly surveyor: Surveyor;
  /** Why the latest comparison gave no reading. */
  failure: string | undefined;
  readonly #context: Context;
  readonly #map: RangeMap;
  readonly #surveyed: DeviceSource;
  /** For each range, the parts that were allocated when the file system was last asked. */
  readonly #used = new Map<DeviceRange, Range[]>();
  #comparisons = 0;
  #pulsed: { range: DeviceRange; untilMs: number } | undefined;

  constructor(area: Area, monitor: DriveMonitor, isSurveyed: boolean, context: Context) {
    this.area = area;
    this.monitor = monitor;
    this.#context = context;
    this.#map = new RangeMap(monitor.drive.drive, area, context);
    this.#surveyed = new DeviceSource(area, monitor, isSurveyed);
    this.surveyor = new Surveyor(this.#surveyed, `${monitor.drive.drive} from ${area.startBytes}`, context);
  }

  describe(): { ranges: RangeSummary | undefined; limits: string[] } {
    const { ranges } = this.#map;
    const compared = this.#rangesToCompare();
    const young = compared.filter((range) => isYoung(range, Date.now())).length;
    if (ranges.some(({ fingerprints }) => !fingerprints)) return { ranges: undefined, limits: [] };
    const lack = compared.length === 0 ? LIMITS.tooLittleData : young === 0 && LIMITS.noYoungData;
    const limits = [lack, spins(this.area.disk) === 'perhaps' && LIMITS.maySpin].filter((limit) => limit !== false);
    return { ranges: { followed: compared.length, young }, limits };
  }

  monitors(): DriveMonitor[] {
    return [this.monitor];
  }

  pulseMonitor(): DriveMonitor {
    return this.monitor;
  }

  follows(finding: Finding): boolean {
    const { drive, file } = finding;
    if (drive !== this.monitor.drive.drive || isOfData(finding)) return false;
    if (this.surveyor.follows(finding)) return true;
    return file === undefined || this.#rangesToCompare().some((range) => nameOfRange(range) === file);
  }

  hasNothingToRead(): boolean {
    return this.failure !== undefined;
  }

  untilDue(waitMs: number): Promise<boolean> {
    return pause(waitMs, this.#context.signal);
  }

  /** Never throws. */
  async compare(): Promise<void> {
    const bytes = (RANGES.followed + RANGES.young) * TURNS * REQUEST_BYTES;
    const readings = await this.#read('paired', bytes, (file, signal) => this.#compare(file, signal));
    if (readings) this.monitor.recordTogether(readings);
    this.#context.publish();
  }

  /** Takes and records one pulse, and never throws. `count` rotates the offset within the pulsed range. */
  async pulse(maxBytes: number, count: number): Promise<Reading | undefined> {
    const range = this.#pulsed?.range;
    if (!range) return undefined;
    const bytes = Math.min(maxBytes, range.length_bytes);
    const offsetBytes =
      range.offset_bytes - this.area.startBytes + (count % Math.floor(range.length_bytes / bytes)) * bytes;
    const [reading] =
      (await this.#read('pulse', bytes, async (file, signal) => [
        {
          ...this.#describe('pulse', range),
          ...(await takePulse({ file, offsetBytes, bytes, signal }, [this.area.disk])),
        },
      ])) ?? [];
    if (reading) this.monitor.record(reading);
    return reading;
  }

  async #compare(file: FileHandle, signal: AbortSignal): Promise<Reading[]> {
    const { ranges } = this.#map;
    const freeSpace = await FreeSpace.on(this.area.disk);
    await this.#askWhatIsUsed(this.#rangesToCompare(), freeSpace);
    if (this.#comparisons++ % COMPARISONS_PER_LOOK === 0 || this.#rangesToCompare().length === 0) {
      await this.#lookAt(ranges, file, signal);
      await this.#askWhatIsUsed(
        ranges.filter(({ fingerprints }) => fingerprints?.some(Boolean)),
        freeSpace,
      );
      chooseFollowed(ranges, (range) => this.#isBlamed(range));
    }
    const compared = this.#rangesToCompare();
    const time = Date.now();
    const subjects = compared.map((range) => ({
      file,
      fromBytes: range.offset_bytes - this.area.startBytes,
      spanBytes: range.length_bytes,
      fileRanges: this.#fileRangesOf(range),
      isReadOnce: false,
    }));
    const measured = await compare(subjects, { disks: [this.area.disk], leavesOut: 'blank' }, signal);
    // The fingerprints are read after the timing, because a read can cure old data. A range whose fingerprints have
    // changed may have been rewritten while it was being timed.
    const rewritten = await this.#lookAt(compared, file, signal);
    this.#map.save();
    const readings = compared.flatMap((range, index) =>
      measured[index] && (measured[index].error || holdsData(range))
        ? { ...this.#describe('paired', range), ...measured[index], time, round: `d${time}` }
        : [],
    );
    this.#choosePulsed(compared, readings);
    this.#chooseReferences(compared, readings);
    const isSteady = ({ file: name, error }: Reading): boolean =>
      !!error || !rewritten.some((range) => nameOfRange(range) === name);
    const steady = readings.filter(isSteady);
    // Readings of rewritten ranges are dropped, unless too few would remain. That happens on a drive that is rewritten
    // all the time, where the data was new both before and after the rewrite.
    return withRatiosToYoung(steady.length >= RANGES.least ? steady : readings);
  }

  async #lookAt(ranges: readonly DeviceRange[], file: FileHandle, signal: AbortSignal): Promise<DeviceRange[]> {
    const rewritten: DeviceRange[] = [];
    for (const range of ranges) {
      signal.throwIfAborted();
      if (noteContent(range, await readFingerprints(file, this.area, range, this.#map.hashKey), Date.now()))
        rewritten.push(range);
    }
    return rewritten;
  }

  /**
   * Asks the file systems which parts of each range are allocated, until the time limit. Ranges with a finding go
   * first, because the finding ends once their data has been moved away.
   */
  async #askWhatIsUsed(ranges: readonly DeviceRange[], freeSpace: FreeSpace): Promise<void> {
    for (const range of ranges.toSorted((a, b) => Number(this.#isBlamed(b)) - Number(this.#isBlamed(a)))) {
      if (freeSpace.spentMs > MOST_ASKING_MS) return;
      const used = await freeSpace.usedIn(range);
      const roomy = used.filter(({ length_bytes }) => length_bytes >= REQUEST_BYTES);
      range.isFree = sum(used.map(({ length_bytes }) => length_bytes)) < range.length_bytes / 2 || undefined;
      this.#used.set(range, roomy.length > 0 ? roomy : [range]);
    }
  }

  #fileRangesOf(range: DeviceRange): FileRange[] {
    return (this.#used.get(range) ?? [range]).map(({ offset_bytes, length_bytes }) => ({
      logicalBytes: offset_bytes - this.area.startBytes,
      lengthBytes: length_bytes,
    }));
  }

  #chooseReferences(compared: readonly DeviceRange[], readings: readonly Reading[]): void {
    const fastestFirst = readings
      .filter(isUsable)
      .toSorted((a, b) => (a.latency_confirmed_us ?? Number.MAX_VALUE) - (b.latency_confirmed_us ?? Number.MAX_VALUE))
      .flatMap(({ file }) => compared.filter((range) => nameOfRange(range) === file))
      .map((range) => ({
        name: nameOfRange(range),
        fileRanges: this.#fileRangesOf(range),
        ageS: range.changedMs && Math.max(0, (Date.now() - range.changedMs) / SECOND_MS),
      }));
    const best = bestReferences(fastestFirst);
    this.#surveyed.references = best.slice(0, Math.max(2, Math.ceil(REFERENCE_SHARE * fastestFirst.length)));
  }

  /**
   * Chooses the range that pulses read. It takes one of median speed, so that a change of range shifts timings little.
   */
  #choosePulsed(compared: readonly DeviceRange[], readings: readonly Reading[]): void {
    const { range: last, untilMs = 0 } = this.#pulsed ?? {};
    if (last && compared.includes(last) && isFull(last) && performance.now() < untilMs) return;
    const bySpeed = readings
      .filter(({ error }) => !error)
      .toSorted((a, b) => (a.latency_p50_us ?? 0) - (b.latency_p50_us ?? 0))
      .flatMap(({ file }) =>
        compared.filter((range) => range !== last && isFull(range) && nameOfRange(range) === file),
      );
    const range = bySpeed[bySpeed.length >> 1];
    this.#pulsed = range && { range, untilMs: performance.now() + PULSE_RANGE_MS };
  }

  #rangesToCompare(): DeviceRange[] {
    const ranges = rangesToCompare(this.#map.ranges, Date.now(), (range) => this.#isBlamed(range));
    return ranges.length >= RANGES.least ? ranges : [];
  }

  #isBlamed(range: DeviceRange): boolean {
    return this.#context.recorder.detectors
      .activeFindings()
      .some(
        (finding) =>
          finding.drive === this.monitor.drive.drive &&
          (finding.file === nameOfRange(range) ||
            (finding.kind === 'permanent' &&
              finding.ranges?.some(({ offset_bytes }) => offset_bytes === range.offset_bytes))),
      );
  }

  #describe(mode: 'paired' | 'pulse', range: DeviceRange): Reading {
    const { disk } = this.area;
    const source = { drive: this.monitor.drive, disk, disks: [disk] };
    const target = { path: nameOfRange(range), writtenAtMs: range.changedMs };
    return describeReading({ volume: source, method: PLAIN_METHOD, mode, target });
  }

  /**
   * Opens the device and runs `work` under the drive's lock. A read that hangs is recorded as a timeout at its
   * deadline.
   */
  async #read(
    mode: 'paired' | 'pulse',
    bytes: number,
    work: (file: FileHandle, signal: AbortSignal) => Promise<Reading[]>,
  ): Promise<Reading[] | undefined> {
    const { signal } = this.#context;
    const failed = (error: string): Reading[] => {
      const range = (mode === 'pulse' && this.#pulsed?.range) || this.#rangesToCompare()[0] || this.#map.ranges[0];
      return range ? [{ ...this.#describe(mode, range), error }] : [];
    };
    const withDevice = async (deadline: AbortSignal): Promise<Reading[]> => {
      const file = await openArea(this.area);
      return work(file, deadline).finally(() => file.close());
    };
    try {
      const readings = await this.monitor.withLock(() =>
        this.monitor.withinDeadline(bytes, withDevice, () => this.monitor.recordTogether(failed('timeout')), signal),
      );
      if (mode === 'paired') this.failure = readings?.every(({ error }) => error) ? readings[0]?.error : undefined;
      return readings;
    } catch (error) {
      if (signal.aborted) return undefined;
      if (mode === 'paired') this.failure = causeOf(error);
      const code = codeOf(error);
      return code && isDriveFault(code) && this.monitor.isPresent() ? failed(code) : undefined;
    }
  }
}
