import { accessSync, constants } from 'node:fs';
import { stat } from 'node:fs/promises';
import { areaAt } from '../host/block-device.js';
import { presentScan } from '../scan/present.js';
import { presentDeviceScan } from '../scan/present-device.js';
import { scan } from '../scan/scan.js';
import { scanDevice } from '../scan/scan-device.js';
import { type ExperimentOptions, runExperiment } from './experiment.js';
import { fromFile } from './input.js';
import { durationOption, realFolder, sizeOption } from './options.js';

export async function scanPath(
  path: string,
  options: ExperimentOptions & { for: string; bytes: string; readOnly?: boolean },
): Promise<void> {
  const limits = { ms: durationOption('--for', options.for), bytes: sizeOption('--bytes', options.bytes, 8) };
  if (
    await stat(path).then(
      (stats) => stats.isBlockDevice(),
      () => false,
    )
  ) {
    return runExperiment([path], options, (watcher) =>
      fromFile(path, async () => {
        const result = await scanDevice(await areaAt(path), limits, watcher);
        return { json: result, presentation: presentDeviceScan(result) };
      }),
    );
  }
  const dir = await realFolder(path);
  await runExperiment([dir], options, (watcher) =>
    fromFile(path, async () => {
      accessSync(dir, constants.R_OK | constants.X_OK);
      const result = await scan(dir, { ...limits, mayWrite: !options.readOnly }, watcher);
      return { json: result, presentation: presentScan(result) };
    }),
  );
}
