import type { Inventory } from './inventory.js';
import type { DataSummary, SurveyState } from './survey.js';

export interface Drive {
  /** An identity that survives renaming. */
  drive: string;
  /** Today's kernel name, such as `nvme0n1`. */
  device?: string;
  model?: string;
  serial?: string;
  firmware?: string;
}

/** Emulated disks and the volumes of clouds, which go by these names whatever lies beneath. */
export const VIRTUAL_MODEL =
  /QEMU|VMware|Virtual|VBOX|HARDDISK|Xen|Elastic Block Stor|PersistentDisk|nvme_card-pd|MSFT NVMe Accelerator|BlockVolume|^Volume$/i;

/** How many of a device's ranges are compared, and how many of those have changed lately. */
export interface RangeSummary {
  followed: number;
  young: number;
}

export interface SmartHealth {
  temperature_c?: number;
  wear_percent?: number;
  media_errors?: number;
}

/** What the daemon last knew about a drive. */
export interface DriveRecord extends Drive, SmartHealth {
  host: string;
  /** The label from the drive's `[[watch]]` setting, such as its bay. */
  label?: string;
  link?: string;
  /** Set only if the device itself is watched. */
  ranges?: RangeSummary;
  /** What the survey has found. Both are absent from a status that was stored in format versions 1 to 3. */
  data?: DataSummary | null;
  survey?: SurveyState;
  /** The drives that this device is made of, each of which is watched separately. */
  members?: string[];
  reader?: string;
  source?: string;
  file_systems?: { mount_point: string; type: string; options: string }[];
  /** What cannot be measured on this drive, and why. */
  limits: string[];
  /** The share of its latest round readings that could be judged; absent before the first. */
  usable_share?: number;
  /** The least slowdown of one file that would be found by now, as a share of its speed. */
  smallest_visible_loss?: number;
  /** The least slowdown that would be found by now if all the old data slowed together. */
  smallest_visible_common_loss?: number;
  /** Why its reads may not reach flash, so that they cannot show it to be healthy. */
  cache_beneath?: string;
  /** False while no watched folder or file can be reached on it. */
  watched?: boolean;
  /** The comparisons, or else rounds, still needed before the drive's files are judged; 0 once they are. */
  learning_rounds: number;
  learning_s: number;
}

/** What an export says of a drive beside its readings, so that a report made elsewhere can say it too. */
export type DriveSetup = Pick<
  DriveRecord,
  'label' | 'device' | 'serial' | 'file_systems' | 'wear_percent' | 'media_errors'
> & {
  inventory?: Inventory;
};

export function setupOfRecord({
  label,
  device,
  serial,
  file_systems,
  wear_percent,
  media_errors,
}: DriveSetup): DriveSetup {
  return { label, device, serial, file_systems, wear_percent, media_errors };
}
