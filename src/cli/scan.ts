import { accessSync, constants } from 'node:fs';
import { presentScan } from '../scan/present.js';
import { scan } from '../scan/scan.js';
import { type ExperimentOptions, runExperiment } from './experiment.js';
import { fromFile } from './input.js';
import { durationOption, realFolder, sizeOption } from './options.js';

export async function scanFolder(
  path: string,
  options: ExperimentOptions & { for: string; bytes: string },
): Promise<void> {
  const limits = { ms: durationOption('--for', options.for), bytes: sizeOption('--bytes', options.bytes, 8) };
  const dir = await realFolder(path);
  await runExperiment([dir], options, (watcher) =>
    fromFile(path, async () => {
      accessSync(dir, constants.R_OK | constants.X_OK);
      const result = await scan(dir, limits, watcher);
      return { json: result, presentation: presentScan(result) };
    }),
  );
}
