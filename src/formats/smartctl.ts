import type { SmartHealth } from '../model/drive.js';

/**
 * Bits 0 and 1 of smartctl's exit status mean bad arguments, or a device that did not answer. With any other bit set,
 * the report still has data (smartctl(8)).
 */
const NO_DATA_BITS = 0b11;
/**
 * Vendor-specific SMART attributes that fall from 100 as the drive wears. They are matched by name, since other vendors
 * use the same ids for other things.
 */
const LIFE_LEFT =
  /^(Wear_Leveling_Count|Media_Wearout_Indicator|SSD_Life_Left(_Perc)?|Percent_Life(time)?_Remain(ing)?|Remaining_Lifetime_Perc)$/;
/**
 * On WD and SanDisk drives, the normalized value of attribute 230 rises with wear on some models and falls on others.
 * The top byte of its raw value is the wear.
 */
const WD_WEAROUT = { id: 230, rawUnit: 2 ** 40, leastRaw: 2 ** 32 };
/**
 * SMART attributes whose raw value is the remaining life on some drives, where the normalized value stays at 100 or
 * rises.
 */
const RAW_LIFE_LEFT_IDS = [169, 231];
const UNCORRECTABLE_ERRORS_ID = 187;

interface Attribute {
  id: number;
  name: string;
  value: number;
  raw?: { value: number };
}

interface SmartctlJson {
  smartctl?: { exit_status?: number; messages?: { string: string }[] };
  temperature?: { current?: number };
  nvme_smart_health_information_log?: { percentage_used?: number; media_errors?: number };
  ata_smart_attributes?: { table?: Attribute[] };
  ata_device_statistics?: { pages?: { table?: { name: string; value?: number }[] }[] };
  endurance_used?: { current_percent?: number };
  scsi_percentage_used_endurance_indicator?: number;
}

/** Reads `smartctl --json`. */
export function parseSmartctl(text: string): SmartHealth {
  const report = parseReport(text);
  const { exit_status = 0, messages } = report.smartctl ?? {};
  if (exit_status & NO_DATA_BITS) throw new Error(messages?.[0]?.string ?? `smartctl exited with ${exit_status}`);
  const nvme = report.nvme_smart_health_information_log;
  const attributes = report.ata_smart_attributes?.table ?? [];
  const statistics = report.ata_device_statistics?.pages?.flatMap(({ table = [] }) => table) ?? [];
  return {
    // RAID volumes and bridges say 0 when they do not know.
    temperature_c: report.temperature?.current || undefined,
    wear_percent:
      nvme?.percentage_used ??
      report.scsi_percentage_used_endurance_indicator ??
      attributes.map(wearOf).find((wear) => wear !== undefined) ??
      statistics.find(({ name }) => name === 'Percentage Used Endurance Indicator')?.value ??
      report.endurance_used?.current_percent,
    media_errors: nvme?.media_errors ?? attributes.find(({ id }) => id === UNCORRECTABLE_ERRORS_ID)?.raw?.value,
  };
}

/**
 * The percentage of wear that a SMART attribute shows. Undefined if the attribute is not about wear, or if it is
 * unclear whether its value counts up or down.
 */
function wearOf({ id, name, value, raw: { value: raw } = { value: 0 } }: Attribute): number | undefined {
  if (!LIFE_LEFT.test(name)) return undefined;
  if (id === WD_WEAROUT.id) {
    if (raw >= WD_WEAROUT.leastRaw) return Math.floor(raw / WD_WEAROUT.rawUnit);
    return value <= 50 ? value : undefined;
  }
  const isInRaw = RAW_LIFE_LEFT_IDS.includes(id) && raw > 1 && raw <= 100 && (value === 100 || value + raw === 100);
  return Math.max(0, 100 - (isInRaw ? raw : value));
}

function parseReport(text: string): SmartctlJson {
  try {
    const report: SmartctlJson = JSON.parse(text);
    if (report.smartctl) return report;
  } catch {
    // Reported below.
  }
  throw new Error('smartctl printed no JSON report; version 7 or later is needed');
}
