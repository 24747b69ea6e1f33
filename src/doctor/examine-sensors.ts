import type { Disk } from '../host/block-stack.js';
import { readSmart, readTemperatureC } from '../host/drive.js';
import { causeOf } from '../model/errors.js';
import { limited, type Outcome } from './check.js';

export async function examineSensors(disk: Disk): Promise<Outcome[]> {
  const smart = await readSmart(disk).catch((error: unknown) => causeOf(error));
  const degrees = (await readTemperatureC(disk)) ?? (typeof smart === 'string' ? undefined : smart.temperature_c);
  return [
    degrees === undefined
      ? limited(
          'no temperature, so the effect of heat cannot be taken into account',
          'For a SATA drive, load the drivetemp module.',
        )
      : { status: 'ok', detail: `the drive is at ${degrees} °C` },
    typeof smart === 'string'
      ? limited(
          `wear and media errors are unknown: ${smart}`,
          'Run as root, with smartmontools installed. The drive must support SMART.',
        )
      : {
          status: 'ok',
          detail: `smartctl answers: wear ${smart.wear_percent ?? '?'}%, media errors ${smart.media_errors ?? '?'}`,
        },
  ];
}
