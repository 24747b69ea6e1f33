import { presentRefresh } from '../refresh/present.js';
import { hasFailed, refresh } from '../refresh/refresh.js';
import { runExperiment } from './experiment.js';
import { sizeOption } from './options.js';
import { type OutputOptions, warn } from './output.js';

export async function refreshPaths(
  paths: string[],
  options: OutputOptions & { all?: boolean; dryRun?: boolean; rate: string },
): Promise<number> {
  const { all = false, dryRun = false } = options;
  const bytesPerS = sizeOption('--rate', options.rate.replace(/\/s$/, ''), 1);
  // On a terminal the progress bar has the line.
  const announce = (plan: string): void => {
    if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
    warn(plan);
  };
  let status = 0;
  await runExperiment(paths, options, async (watcher) => {
    const result = await refresh(paths, { all, dryRun, bytesPerS, announce }, watcher);
    status = Number(hasFailed(result));
    return { json: result, presentation: presentRefresh(result, dryRun) };
  });
  return status;
}
