import type { SmartHealth } from '../model/drive.js';

/** Bits 0 and 1 of the exit status: bad arguments, or no answer. The others come with data (smartctl(8)). */
const NO_DATA_BITS = 0b11;
/** Vendors' attributes whose normalized value falls from 100 with wear. Their numbers mean other things elsewhere. */
const WEAR_ATTRIBUTE = /^(Wear_Leveling_Count|Media_Wearout_Indicator|SSD_Life_Left|Percent_Lifetime_Remain)$/;
const UNCORRECTABLE_ERRORS_ID = 187;

interface SmartctlJson {
  smartctl?: { exit_status?: number; messages?: { string: string }[] };
  temperature?: { current?: number };
  nvme_smart_health_information_log?: { percentage_used?: number; media_errors?: number };
  ata_smart_attributes?: { table?: { id: number; name: string; value: number; raw?: { value: number } }[] };
  scsi_percentage_used_endurance_indicator?: number;
}

/** Reads `smartctl --json`. */
export function parseSmartctl(text: string): SmartHealth {
  const report = parseReport(text);
  const { exit_status = 0, messages } = report.smartctl ?? {};
  if (exit_status & NO_DATA_BITS) throw new Error(messages?.[0]?.string ?? `smartctl exited with ${exit_status}`);
  const nvme = report.nvme_smart_health_information_log;
  const attributes = report.ata_smart_attributes?.table ?? [];
  const lifeLeft = attributes.find(({ name }) => WEAR_ATTRIBUTE.test(name))?.value;
  return {
    // RAID volumes and bridges say 0 when they do not know.
    temperature_c: report.temperature?.current || undefined,
    wear_percent:
      nvme?.percentage_used ??
      report.scsi_percentage_used_endurance_indicator ??
      (lifeLeft === undefined ? undefined : Math.max(0, 100 - lifeLeft)),
    media_errors: nvme?.media_errors ?? attributes.find(({ id }) => id === UNCORRECTABLE_ERRORS_ID)?.raw?.value,
  };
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
