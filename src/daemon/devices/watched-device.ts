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
import type { Stretch } from '../../probe/offsets.js';
import {
  chooseFollowed,
  holdsData,
  isFull,
  isYoung,
  noteContent,
  type Place,
  placesToCompare,
  RANGES,
  readPrints,
} from '../../probe/ranges.js';
import { bestReferences } from '../../probe/survey/references.js';
import { describeReading, takePulse } from '../../probe/take-reading.js';
import { sum } from '../../stats/summary.js';
import type { Context } from '../dependencies.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import { DeviceSource } from '../survey/device-source.js';
import { Surveyor } from '../survey/surveyor.js';
import type { Watched } from '../watched.js';
import { RangeMap } from './range-map.js';

/** The places that are not followed are looked at once in so many comparisons. */
const COMPARISONS_PER_LOOK = 24;
/** Pulses move on this often, so that no block is read enough to be disturbed. */
const PULSE_PLACE_MS = 7 * DAY_MS;

/** How long one comparison may spend asking the file systems what is free. */
const MOST_ASKING_MS = 5 * SECOND_MS;
/** Without young data, the survey's references are the fastest of the ranges: this share, and at least two. */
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
  /** The parts of each place that its file system had in use when it was last asked. */
  readonly #used = new Map<Place, Range[]>();
  #comparisons = 0;
  #pulsed: { place: Place; untilMs: number } | undefined;

  constructor(area: Area, monitor: DriveMonitor, isSurveyed: boolean, context: Context) {
    this.area = area;
    this.monitor = monitor;
    this.#context = context;
    this.#map = new RangeMap(monitor.drive.drive, area, context);
    this.#surveyed = new DeviceSource(area, monitor, isSurveyed);
    this.surveyor = new Surveyor(this.#surveyed, `${monitor.drive.drive} from ${area.startBytes}`, context);
  }

  describe(): { ranges: RangeSummary | undefined; limits: string[] } {
    const { places } = this.#map;
    const compared = this.#placesToCompare();
    const young = compared.filter((place) => isYoung(place, Date.now())).length;
    if (places.some(({ prints }) => !prints)) return { ranges: undefined, limits: [] };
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
    return file === undefined || this.#placesToCompare().some((place) => nameOfRange(place) === file);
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

  /** Never throws. `count` rotates the offset. */
  async pulse(maxBytes: number, count: number): Promise<Reading | undefined> {
    const place = this.#pulsed?.place;
    if (!place) return undefined;
    const bytes = Math.min(maxBytes, place.length_bytes);
    const offsetBytes =
      place.offset_bytes - this.area.startBytes + (count % Math.floor(place.length_bytes / bytes)) * bytes;
    const [reading] =
      (await this.#read('pulse', bytes, async (file, signal) => [
        {
          ...this.#describe('pulse', place),
          ...(await takePulse({ file, offsetBytes, bytes, signal }, [this.area.disk])),
        },
      ])) ?? [];
    if (reading) this.monitor.record(reading);
    return reading;
  }

  async #compare(file: FileHandle, signal: AbortSignal): Promise<Reading[]> {
    const { places } = this.#map;
    const freeSpace = await FreeSpace.on(this.area.disk);
    await this.#askWhatIsUsed(this.#placesToCompare(), freeSpace);
    if (this.#comparisons++ % COMPARISONS_PER_LOOK === 0 || this.#placesToCompare().length === 0) {
      await this.#lookAt(places, file, signal);
      await this.#askWhatIsUsed(
        places.filter(({ prints }) => prints?.some(Boolean)),
        freeSpace,
      );
      chooseFollowed(places, (place) => this.#isBlamed(place));
    }
    const compared = this.#placesToCompare();
    const time = Date.now();
    const entrants = compared.map((place) => ({
      file,
      fromBytes: place.offset_bytes - this.area.startBytes,
      spanBytes: place.length_bytes,
      stretches: this.#stretchesOf(place),
      isReadOnce: false,
    }));
    const measured = await compare(entrants, { disks: [this.area.disk], leavesOut: 'blank' }, signal);
    // Afterwards, since a read can cure old data. A range that has changed may have done so in the middle of its reading.
    const rewritten = await this.#lookAt(compared, file, signal);
    this.#map.save();
    const readings = compared.flatMap((place, index) =>
      measured[index] && (measured[index].error || holdsData(place))
        ? { ...this.#describe('paired', place), ...measured[index], time, round: `d${time}` }
        : [],
    );
    this.#choosePulsed(compared, readings);
    this.#chooseReferences(compared, readings);
    const isSteady = ({ file: name, error }: Reading): boolean =>
      !!error || !rewritten.some((place) => nameOfRange(place) === name);
    const steady = readings.filter(isSteady);
    // On a drive that is rewritten all the time, the data is new either way.
    return withRatiosToYoung(steady.length >= RANGES.least ? steady : readings);
  }

  async #lookAt(places: readonly Place[], file: FileHandle, signal: AbortSignal): Promise<Place[]> {
    const rewritten: Place[] = [];
    for (const place of places) {
      signal.throwIfAborted();
      if (noteContent(place, await readPrints(file, this.area, place, this.#map.hashKey), Date.now()))
        rewritten.push(place);
    }
    return rewritten;
  }

  /** The slow places go first, since their finding ends when their data has been moved away. */
  async #askWhatIsUsed(places: readonly Place[], freeSpace: FreeSpace): Promise<void> {
    for (const place of places.toSorted((a, b) => Number(this.#isBlamed(b)) - Number(this.#isBlamed(a)))) {
      if (freeSpace.spentMs > MOST_ASKING_MS) return;
      const used = await freeSpace.usedIn(place);
      const roomy = used.filter(({ length_bytes }) => length_bytes >= REQUEST_BYTES);
      place.isFree = sum(used.map(({ length_bytes }) => length_bytes)) < place.length_bytes / 2 || undefined;
      this.#used.set(place, roomy.length > 0 ? roomy : [place]);
    }
  }

  #stretchesOf(place: Place): Stretch[] {
    return (this.#used.get(place) ?? [place]).map(({ offset_bytes, length_bytes }) => ({
      logicalBytes: offset_bytes - this.area.startBytes,
      lengthBytes: length_bytes,
    }));
  }

  #chooseReferences(compared: readonly Place[], readings: readonly Reading[]): void {
    const fastestFirst = readings
      .filter(isUsable)
      .toSorted((a, b) => (a.latency_confirmed_us ?? Number.MAX_VALUE) - (b.latency_confirmed_us ?? Number.MAX_VALUE))
      .flatMap(({ file }) => compared.filter((place) => nameOfRange(place) === file))
      .map((place) => ({
        name: nameOfRange(place),
        stretches: this.#stretchesOf(place),
        ageS: place.changedMs && Math.max(0, (Date.now() - place.changedMs) / SECOND_MS),
      }));
    const best = bestReferences(fastestFirst);
    this.#surveyed.references = best.slice(0, Math.max(2, Math.ceil(REFERENCE_SHARE * fastestFirst.length)));
  }

  /** Of middling speed, so that moving on changes little. */
  #choosePulsed(compared: readonly Place[], readings: readonly Reading[]): void {
    const { place: last, untilMs = 0 } = this.#pulsed ?? {};
    if (last && compared.includes(last) && isFull(last) && performance.now() < untilMs) return;
    const bySpeed = readings
      .filter(({ error }) => !error)
      .toSorted((a, b) => (a.latency_p50_us ?? 0) - (b.latency_p50_us ?? 0))
      .flatMap(({ file }) =>
        compared.filter((place) => place !== last && isFull(place) && nameOfRange(place) === file),
      );
    const place = bySpeed[bySpeed.length >> 1];
    this.#pulsed = place && { place, untilMs: performance.now() + PULSE_PLACE_MS };
  }

  #placesToCompare(): Place[] {
    const places = placesToCompare(this.#map.places, Date.now(), (place) => this.#isBlamed(place));
    return places.length >= RANGES.least ? places : [];
  }

  #isBlamed(place: Place): boolean {
    return this.#context.recorder.detectors
      .activeFindings()
      .some(
        (finding) =>
          finding.drive === this.monitor.drive.drive &&
          (finding.file === nameOfRange(place) ||
            (finding.kind === 'permanent' &&
              finding.ranges?.some(({ offset_bytes }) => offset_bytes === place.offset_bytes))),
      );
  }

  #describe(mode: 'paired' | 'pulse', place: Place): Reading {
    const { disk } = this.area;
    const source = { drive: this.monitor.drive, disk, disks: [disk] };
    const target = { path: nameOfRange(place), writtenAtMs: place.changedMs };
    return describeReading({ volume: source, method: PLAIN_METHOD, mode, target });
  }

  /** In the drive's turn. A read that hangs is recorded at its deadline. */
  async #read(
    mode: 'paired' | 'pulse',
    bytes: number,
    work: (file: FileHandle, signal: AbortSignal) => Promise<Reading[]>,
  ): Promise<Reading[] | undefined> {
    const { signal } = this.#context;
    const failed = (error: string): Reading[] => {
      const place = (mode === 'pulse' && this.#pulsed?.place) || this.#placesToCompare()[0] || this.#map.places[0];
      return place ? [{ ...this.#describe(mode, place), error }] : [];
    };
    const withDevice = async (deadline: AbortSignal): Promise<Reading[]> => {
      const file = await openArea(this.area);
      return work(file, deadline).finally(() => file.close());
    };
    try {
      const readings = await this.monitor.takeTurn(() =>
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
