import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { addCounters, type DiskCounters, parseDiskstats } from '../formats/diskstats.js';
import { parseSmartctl } from '../formats/smartctl.js';
import type { Drive, SmartHealth } from '../model/drive.js';
import { round } from '../model/units.js';
import type { Disk } from './block-stack.js';
import { timeoutSignal } from './clock.js';
import { controllersOf } from './hardware.js';
import { runProcess } from './process.js';
import { attribute, entries, type System, THIS_SYSTEM } from './system.js';

const SMARTCTL_TIMEOUT_MS = 20_000;
/** The SCSI unit serial number page starts with a header of this length (SPC-4). */
const VPD_HEADER_BYTES = 4;

/**
 * Identifies a drive, by model and serial number if possible, because cheap drives can share a WWN. `fallback` is the
 * id of a disk for which sysfs has no identifier at all.
 */
export function identify(disk: Disk, fallback: string): Drive {
  const read = (path: string): string | undefined => attribute(disk.sysPath, path);
  const prefixed = (prefix: string, path: string): string | undefined => read(path)?.replace(/^/, prefix);
  const drive =
    serialIdOf(disk) ??
    read('wwid') ??
    read('device/wwid') ??
    prefixed('md:', 'md/uuid') ??
    prefixed('dm:', 'dm/uuid') ??
    prefixed('loop:', 'loop/backing_file') ??
    fallback;
  const firmware = read('device/firmware_rev') ?? read('device/rev');
  return { drive, device: disk.name, model: read('device/model'), serial: serialOf(disk), firmware };
}

/** Builds a drive id from the disk's model, serial number and NVMe namespace. Undefined if it has no serial number. */
export function serialIdOf(disk: Disk): string | undefined {
  const serial = serialOf(disk);
  if (!serial) return undefined;
  const nsid = attribute(disk.sysPath, 'nsid');
  const parts = [attribute(disk.sysPath, 'device/model'), serial, Number(nsid) > 1 && `n${nsid}`];
  return parts.filter(Boolean).join(' ').replace(/\s+/g, '_');
}

/** The disk's world-wide id. sysfs has it on the namespace for NVMe, and on the device for SCSI. */
export function wwidOf({ sysPath }: Disk): string | undefined {
  return (attribute(sysPath, 'wwid') ?? attribute(sysPath, 'device/wwid'))?.replace(/\s+/g, '_');
}

function serialOf({ sysPath }: Disk): string | undefined {
  return attribute(sysPath, 'device/serial') ?? attribute(sysPath, 'serial') ?? scsiSerial(sysPath);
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

export function readQueueSettings(
  disk: Disk,
  volumeDevice = disk.device,
): { readahead_kib?: number; scheduler?: string } {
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

/** The /proc/diskstats counters of these drives, added up. Undefined if the kernel keeps none for one of the drives. */
export function readCounters(disks: readonly Disk[], system: System = THIS_SYSTEM): DiskCounters | undefined {
  const all = [...parseDiskstats(attribute(system.proc, 'diskstats') ?? '')];
  const names = new Set(disks.map(({ name }) => driveNameOf(name)));
  // With NVMe multipath, the I/O of nvme0n1 is counted on its paths, such as nvme0c0n1. Newer kernels count it on
  // nvme0n1 too, so only the paths are added up.
  const hasPaths = (name: string): boolean =>
    all.some(([other]) => other !== name && other.replace(/c\d+n/, 'n') === name);
  const isOff = ({ name, sysPath }: Disk): boolean => !hasPaths(name) && attribute(sysPath, 'queue/iostats') === '0';
  const own = all.filter(([name]) => names.has(driveNameOf(name)) && !hasPaths(name));
  return own.length === 0 || disks.some(isOff) ? undefined : own.map(([, counters]) => counters).reduce(addCounters);
}

/** Maps an NVMe namespace to its drive. Namespaces share the drive's flash, so I/O on one is load on the others. */
function driveNameOf(name: string): string {
  return /^(nvme\d+)(c\d+)?n\d+$/.exec(name)?.[1] ?? name;
}

/** Reads the temperature from the nvme or drivetemp hwmon driver. The driver queries the drive, which can be slow. */
export async function readTemperatureC(disk: Disk): Promise<number | undefined> {
  // In older kernels an NVMe drive's sensor is listed under its PCI device.
  const folders = controllersOf(disk).flatMap((folder) => [folder, `${folder}/hwmon`, `${folder}/device/hwmon`]);
  for (const folder of folders) {
    const sensor = entries(folder).find((entry) => /^hwmon\d+$/.test(entry));
    const millidegrees = sensor && (await readFile(`${folder}/${sensor}/temp1_input`, 'utf8').catch(() => undefined));
    if (millidegrees) return round(Number(millidegrees) / 1000, 1);
  }
  return undefined;
}

/** Throws with the reason where smartctl cannot be used. It never wakes a sleeping drive. */
export async function readSmart({ name }: Disk): Promise<SmartHealth> {
  if (!/^(sd|nvme)/.test(name)) throw new Error(`${name} is not a SATA, SAS or NVMe drive`);
  // SAS drives report wear only with --health and --log=ssd. SATA drives report the standard wear figure only with
  // --log=ssd.
  const args = ['--json', '--nocheck=standby', '--attributes', '--health', '--log=ssd', `/dev/${name}`];
  const { failure, stdout } = await runProcess('smartctl', args, { signal: timeoutSignal(SMARTCTL_TIMEOUT_MS) });
  if (failure && !stdout) throw new Error(failure);
  return parseSmartctl(stdout);
}

/** All that smartctl can tell, as its JSON. Throws with the reason where it cannot be used. */
export async function readFullSmart({ name }: Disk): Promise<string> {
  const { failure, stdout } = await runProcess('smartctl', ['--json', '--xall', `/dev/${name}`], {
    signal: timeoutSignal(SMARTCTL_TIMEOUT_MS),
  });
  if (failure && !stdout) throw new Error(failure);
  parseSmartctl(stdout);
  return stdout;
}
