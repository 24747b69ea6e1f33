import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { addCounters, type DiskCounters, parseDiskstats } from '../formats/diskstats.js';
import { parseSmartctl } from '../formats/smartctl.js';
import type { Drive, SmartHealth } from '../model/drive.js';
import { round } from '../model/units.js';
import type { Disk } from './block-stack.js';
import { runProcess } from './process.js';
import { attribute, entries, type System, THIS_SYSTEM } from './system.js';

const SMARTCTL_TIMEOUT_MS = 20_000;
/** The SCSI unit serial number page starts with a header of this length (SPC-4). */
const VPD_HEADER_BYTES = 4;

/** Prefers model and serial number, because cheap drives share a WWN. `fallback` serves a disk that has neither. */
export function identify({ name, sysPath }: Disk, fallback: string): Drive {
  const read = (path: string): string | undefined => attribute(sysPath, path);
  const prefixed = (prefix: string, path: string): string | undefined => read(path)?.replace(/^/, prefix);
  const model = read('device/model');
  const serial = read('device/serial') ?? read('serial') ?? scsiSerial(sysPath);
  const namespace = Number(read('nsid')) > 1 ? `n${read('nsid')}` : undefined;
  const drive =
    (serial && [model, serial, namespace].filter(Boolean).join(' ').replace(/\s+/g, '_')) ??
    read('wwid') ??
    read('device/wwid') ??
    prefixed('md:', 'md/uuid') ??
    prefixed('dm:', 'dm/uuid') ??
    prefixed('loop:', 'loop/backing_file') ??
    fallback;
  return { drive, device: name, model, firmware: read('device/firmware_rev') ?? read('device/rev') };
}

function scsiSerial(sysPath: string): string | undefined {
  try {
    return readFileSync(`${sysPath}/device/vpd_pg80`)
      .toString('latin1', VPD_HEADER_BYTES)
      .match(/[!-~]+/g)
      ?.join(' ');
  } catch {
    return undefined;
  }
}

export function readQueueSettings(disk: Disk, volumeDevice: string): { readahead_kib?: number; scheduler?: string } {
  // Readahead belongs to the topmost device, which for a partition is its disk.
  const readahead =
    attribute(THIS_SYSTEM.sys, 'class/bdi', volumeDevice, 'read_ahead_kb') ??
    attribute(disk.sysPath, 'queue/read_ahead_kb');
  const schedulers = attribute(disk.sysPath, 'queue/scheduler');
  return {
    readahead_kib: readahead === undefined ? undefined : Number(readahead),
    scheduler: /\[(.*)\]/.exec(schedulers ?? '')?.[1] ?? schedulers,
  };
}

/** Undefined where the kernel keeps no counts. */
export function readCounters(disk: Disk, system: System = THIS_SYSTEM): DiskCounters | undefined {
  const devices = parseDiskstats(attribute(system.proc, 'diskstats') ?? '');
  // With NVMe multipath, the counts of nvme0n1 sit on nvme0c0n1 and its like.
  const paths = [...devices].filter(([name]) => name !== disk.name && name.replace(/c\d+n/, 'n') === disk.name);
  if (paths.length > 0) return paths.map(([, counters]) => counters).reduce(addCounters);
  return attribute(disk.sysPath, 'queue/iostats') === '0' ? undefined : devices.get(disk.name);
}

/** From the nvme or drivetemp hwmon driver. It asks the drive, so it can take a while. */
export async function readTemperatureC({ sysPath }: Disk): Promise<number | undefined> {
  for (const folder of [`${sysPath}/device`, `${sysPath}/device/hwmon`]) {
    const sensor = entries(folder).find((entry) => /^hwmon\d+$/.test(entry));
    const millidegrees = sensor && (await readFile(`${folder}/${sensor}/temp1_input`, 'utf8').catch(() => undefined));
    if (millidegrees) return round(Number(millidegrees) / 1000, 1);
  }
  return undefined;
}

/** Throws with the reason where smartctl cannot be used. It never wakes a sleeping drive. */
export async function readSmart({ name }: Disk): Promise<SmartHealth> {
  if (!/^(sd|nvme)/.test(name)) throw new Error(`${name} is not a SATA, SAS or NVMe drive`);
  const args = ['--json', '--nocheck=standby', '--attributes', `/dev/${name}`];
  const { failure, stdout } = await runProcess('smartctl', args, { signal: AbortSignal.timeout(SMARTCTL_TIMEOUT_MS) });
  if (failure && !stdout) throw new Error(failure);
  return parseSmartctl(stdout);
}
