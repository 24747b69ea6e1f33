import type { FileHandle } from 'node:fs/promises';
import type { Area } from '../../host/block-device.js';
import { openArea } from '../../host/block-device.js';
import { using } from '../../host/files.js';
import { FreeSpace } from '../../host/free-space.js';
import type { Reading } from '../../model/reading.js';
import { PLAIN_METHOD } from '../../probe/method.js';
import type { FileRange } from '../../probe/offsets.js';
import { DevicePopulation, nameOfArea } from '../../probe/survey/device-population.js';
import type { SliceOutcome } from '../../probe/survey/slice.js';
import { describeReading } from '../../probe/take-reading.js';
import type { DriveMonitor } from '../drives/drive-monitor.js';
import type { SurveySource } from './source.js';

/** A range of a device that reads well, and the parts of it that hold data. */
export interface ReferenceRange {
  name: string;
  fileRanges: FileRange[];
  ageS?: number;
}

/** Lets the survey sample all of a device's data, with the best of the followed ranges as references. */
export class DeviceSource implements SurveySource {
  readonly name: string;
  /** From the latest comparison. Undefined before the first. */
  references: readonly ReferenceRange[] | undefined;
  readonly #area: Area;
  readonly #monitor: DriveMonitor;
  readonly #isOn: boolean;

  constructor(area: Area, monitor: DriveMonitor, isOn: boolean) {
    this.name = nameOfArea(area);
    this.#area = area;
    this.#monitor = monitor;
    this.#isOn = isOn;
  }

  monitor(): DriveMonitor {
    return this.#monitor;
  }

  obstacle(): ReturnType<SurveySource['obstacle']> {
    const { path } = this.#area;
    if (!this.#isOn)
      return {
        state: 'off',
        reason: `${path} is not surveyed, since survey is false, so the verdict rests on the ranges that are followed`,
      };
    if (this.references?.length === 0)
      return { state: 'no-data', reason: `${path} is not surveyed, since it has no ranges to compare its data with` };
    return undefined;
  }

  limits(): string[] {
    return [];
  }

  async isReady(): Promise<boolean> {
    return this.references !== undefined;
  }

  async use(work: Parameters<SurveySource['use']>[0]): Promise<SliceOutcome> {
    const { path, disk } = this.#area;
    const freeSpace = await FreeSpace.on(disk);
    const file = await openArea(this.#area);
    const references = (this.references ?? []).map((range) => ({ ...range, path, file }));
    return using(new DevicePopulation(this.#area, file, freeSpace), (population) => work(population, references));
  }

  reopen(): Promise<FileHandle> {
    return openArea(this.#area);
  }

  describe(path: string): Reading {
    const { disk } = this.#area;
    const volume = { drive: this.#monitor.drive, disk, disks: [disk] };
    return describeReading({ volume, method: PLAIN_METHOD, mode: 'survey', target: { path } });
  }
}
