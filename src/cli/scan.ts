import { accessSync, constants } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { isWithin } from '../formats/mountinfo.js';
import { printable } from '../formats/text.js';
import { areaAt } from '../host/block-device.js';
import { pathsOfSsds } from '../host/ssds.js';
import { causeOf, codeOf, InputError, messageOf } from '../model/errors.js';
import type { Watcher } from '../model/progress.js';
import { presentScan } from '../scan/present.js';
import { presentDeviceScan } from '../scan/present-device.js';
import type { Scan, ScanLimits } from '../scan/scan.js';
import { scan } from '../scan/scan.js';
import type { DeviceScan } from '../scan/scan-device.js';
import { scanDevice } from '../scan/scan-device.js';
import type { PathScan } from '../scan/several.js';
import { combinedScans, presentScans } from '../scan/several.js';
import { type ExperimentOptions, runExperiment } from './experiment.js';
import { fromFile } from './input.js';
import { durationOption, realFolder, sizeOption } from './options.js';
import { moveTimesIn, settingsIfUsable } from './stored.js';

/** A path as it was given, and what it leads to. */
interface ScanPath {
  path: string;
  real: string;
  isDevice: boolean;
}

export async function scanPaths(
  given: string[],
  options: ExperimentOptions & { for: string; bytes: string; readOnly?: boolean },
): Promise<void> {
  const limits = {
    ms: durationOption('--for', options.for),
    bytes: sizeOption('--bytes', options.bytes, 8),
    mayWrite: !options.readOnly,
    moveTimes: moveTimesIn(settingsIfUsable(undefined).state_dir),
  };
  const paths = await resolved(given.length > 0 ? given : await pathsOfSsds());
  const [only] = paths;
  if (!only) throw new InputError('this host has no SSD; name a folder or a block device');
  await runExperiment(
    paths.map(({ path, real, isDevice }) => (isDevice ? path : real)),
    options,
    async (watcher) => {
      if (given.length === 1) {
        const result = await scanOne(only, limits, watcher);
        return {
          json: result,
          presentation: 'regions' in result ? presentDeviceScan(result) : presentScan(result, only.real),
        };
      }
      const scans: PathScan[] = [];
      for (const one of paths) {
        const onProgress: Watcher['onProgress'] = (task, doneShare) =>
          watcher.onProgress(`${printable(one.path)}: ${task}`, doneShare);
        // If one path is refused, the results for the others must still be shown.
        const result = await scanOne(one, limits, { ...watcher, onProgress }).catch((error: unknown) => {
          const failure = messageOf(error).replace(`${one.path}: `, '');
          return { verdict: 'unknown' as const, summary: `It cannot be scanned: ${failure}.`, failure };
        });
        scans.push({ path: one.path, ...result });
      }
      if (scans.every((one) => 'failure' in one))
        throw new InputError(scans.map(({ path, failure }) => `${path}: ${failure}`).join('\n'));
      return { json: combinedScans(scans), presentation: presentScans(scans) };
    },
  );
}

/** Resolves the paths, and drops duplicates and any folder that the scan of another path covers. */
async function resolved(paths: readonly string[]): Promise<ScanPath[]> {
  const byReal = new Map<string, ScanPath & { device: number }>();
  for (const path of paths) {
    const stats = await stat(path).catch(() => undefined);
    const isDevice = !!stats?.isBlockDevice();
    const real = isDevice ? await realpath(path) : await realFolder(path);
    byReal.set(real, { path, real, isDevice, device: stats?.dev ?? 0 });
  }
  const all = [...byReal.values()];
  return all.filter(
    (one) => !all.some((other) => other !== one && other.device === one.device && isWithin(one.real, other.real)),
  );
}

function scanOne({ path, real, isDevice }: ScanPath, limits: ScanLimits, watcher: Watcher): Promise<Scan | DeviceScan> {
  return fromFile(path, async () => {
    if (!isDevice) {
      accessSync(real, constants.R_OK | constants.X_OK);
      return scan(real, limits, watcher);
    }
    return scanDevice(await areaAt(path), limits, watcher).catch((error: unknown) => {
      throw codeOf(error) === 'EACCES'
        ? new InputError(`${causeOf(error)}; run as root, or as a member of the group disk`)
        : error;
    });
  });
}
