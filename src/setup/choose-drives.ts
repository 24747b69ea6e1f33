import { statfs } from 'node:fs/promises';
import { resolverNearRoot } from '../config/real-path.js';
import type { Settings } from '../config/settings.js';
import { isWithin } from '../formats/mountinfo.js';
import { areaAt, disksUnder, identifyDisk, wholeOf } from '../host/block-device.js';
import { disksOfHost, type Ssd, ssdsOfHost } from '../host/ssds.js';
import { stablePathOf } from '../host/stable-path.js';
import { type System, THIS_SYSTEM } from '../host/system.js';
import { membersOf, volumeOf } from '../host/volume.js';
import { formatBytes } from '../model/units.js';
import { sum } from '../stats/summary.js';

/** A file system that takes up a smaller share of its drive is not worth test files of its own. */
const LEAST_SHARE_OF_DRIVE = 0.1;

/** The kernel names of the disks that hold a folder. */
export async function disksOfFolder(path: string): Promise<string[]> {
  return (await volumeOf(resolverNearRoot()(path)).catch(() => undefined))?.disks.map(({ name }) => name) ?? [];
}

/** Maps the kernel name of each drive that is already watched to the folder or device through which it is watched. */
export async function watchedDisks({
  watch,
  devices,
}: Pick<Settings, 'watch' | 'devices'>): Promise<Map<string, string>> {
  const watched = new Map<string, string>();
  for (const { device } of devices) {
    const area = await areaAt(device).catch(() => undefined);
    for (const { name } of area ? [area.disk, ...disksUnder(area)] : []) watched.set(name, device);
  }
  for (const { dir } of watch) for (const name of await disksOfFolder(dir)) watched.set(name, dir);
  return watched;
}

/**
 * The paths that watch one SSD: its file systems, and also the device if those cover less than half of it. `notes` says
 * which file systems are left out.
 */
async function pathsOf({ disk, volumes }: Ssd): Promise<{ paths: string[]; notes: string[] }> {
  const { sizeBytes } = wholeOf(disk);
  const sized = await Promise.all(
    volumes.map(async (volume) => {
      const { blocks = 0, bsize = 0 } = (await statfs(volume.mount.mountPoint).catch(() => undefined)) ?? {};
      return { volume, dir: volume.mount.mountPoint, bytes: blocks * bsize };
    }),
  );
  const chosen = sized.filter(
    ({ dir, bytes }) => dir === '/' || (!isWithin(dir, '/boot') && bytes >= LEAST_SHARE_OF_DRIVE * sizeBytes),
  );
  // The members of an array or a pool are watched as devices through its folder.
  const isSeen =
    chosen.some(({ volume }) => membersOf(volume).length > 0) || sum(chosen.map(({ bytes }) => bytes)) >= sizeBytes / 2;
  return {
    paths: [...chosen.map(({ dir }) => dir), ...(isSeen ? [] : [stablePathOf(disk)])],
    notes: sized.flatMap((one) =>
      chosen.includes(one) ? [] : `leaving out ${one.dir}, which is for booting or is under a tenth of the drive`,
    ),
  };
}

/**
 * Returns the paths to watch for every SSD that the settings do not cover yet. `tell` gets one line for each drive,
 * which says what was chosen and what was left out.
 */
export async function chooseAll(
  settings: Pick<Settings, 'watch' | 'devices'>,
  tell: (line: string) => void,
  system: System = THIS_SYSTEM,
): Promise<string[]> {
  const [watched, ssds, chosen] = [await watchedDisks(settings), await ssdsOfHost(system), new Set<string>()];
  for (const { disk, whyNot } of disksOfHost(system)) {
    const name = `/dev/${disk.name} (${[identifyDisk(disk).model, formatBytes(wholeOf(disk).sizeBytes)].filter(Boolean).join(', ')})`;
    const ssd = ssds.find((one) => one.disk.name === disk.name);
    if (watched.has(disk.name)) tell(`${name}: already watched, through ${watched.get(disk.name)}`);
    else if (!ssd) tell(`${name}: left out, since ${whyNot}`);
    else {
      const { paths, notes } = await pathsOf(ssd);
      const ways = paths.map((path) =>
        path.startsWith('/dev/') ? `as the device ${path}, which is only read` : `by the file system ${path}`,
      );
      tell(`${name}: ${[`chosen ${ways.join(' and ')}`, ...notes].join('; ')}`);
      for (const path of paths) chosen.add(path);
    }
  }
  return [...chosen];
}
