import type { DriveSetup } from '../model/drive.js';
import { isRangeName } from '../model/range.js';
import type { Reading } from '../model/reading.js';
import type { RequestGroup } from '../model/survey.js';

const TEST_FILE = /^(?:(.*)\/ssdwatch\/)?((?:aging|reference)-\d+|resting|fragmented|control|pulse)$/s;

/**
 * Replaces the names of the user's files and folders with numbers. The test files keep their names, because the
 * detectors recognise them by name.
 */
export class Anonymizer {
  readonly #names = new Map<string, string>();

  /** A drive that has no serial number is identified by its mount point or its backing file. */
  drive(id: string): string {
    return /(^|:)\//.test(id) ? this.#numbered('disk', id) : id;
  }

  reading(original: Reading): Reading {
    const reading = { ...original, drive: original.drive && this.drive(original.drive) };
    const { file, mode, survey_samples: slice } = reading;
    if (file === undefined || isRangeName(file)) return reading;
    const [isTestFile, dir, name] = TEST_FILE.exec(file) ?? [];
    if (isTestFile && mode !== 'survey')
      return dir === undefined
        ? reading
        : { ...reading, file: `/${this.#numbered('folder', dir || '/')}/ssdwatch/${name}` };
    const renamed = (groups: readonly RequestGroup[]): RequestGroup[] =>
      groups.map((group) =>
        group[3] ? (group.with(3, this.#numbered('subfolder', group[3])) as RequestGroup) : group,
      );
    return {
      ...reading,
      file: `/${this.#numbered(mode === 'survey' ? 'folder' : 'file', file)}`,
      survey_samples: slice && { ...slice, references: renamed(slice.references), samples: renamed(slice.samples) },
    };
  }

  /** Mount options need anonymizing too, since one can name a subvolume, a folder or a quota file. */
  setup(setup: DriveSetup): DriveSetup {
    const file_systems = setup.file_systems?.map(({ mount_point, type, options }) => ({
      mount_point: `/${this.#numbered('folder', mount_point)}`,
      type,
      options: options
        .split(',')
        .filter((option) => !/\/|jquota=/.test(option))
        .join(','),
    }));
    return { ...setup, file_systems };
  }

  #numbered(noun: string, name: string): string {
    const key = `${noun} ${name}`;
    if (!this.#names.has(key)) this.#names.set(key, `${noun}-${this.#names.size + 1}`);
    return this.#names.get(key) as string;
  }
}
