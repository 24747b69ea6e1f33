import type { TrackedFile } from '../../model/tracked-file.js';
import { formatBytes, formatPercent, plural, SECOND_MS } from '../../model/units.js';
import { bytesOf, filesDue, isEssential, testFolderOf } from '../../probe/test-files.js';
import { type LocatedWatch, type Progress, writeTestFiles } from '../../probe/write-test-files.js';
import { groupBy } from '../../stats/curves.js';
import { sum } from '../../stats/summary.js';
import type { Context } from '../context.js';
import type { FileSystem } from './file-systems.js';

const LOG_PROGRESS_EVERY_MS = 5 * SECOND_MS;

/** Writes the test files that are missing or due for renewal. */
export async function keepFiles(
  watch: LocatedWatch,
  kept: TrackedFile[],
  fileSystem: FileSystem,
  context: Context,
): Promise<void> {
  const due = await filesDue(kept, Date.now());
  const folder = testFolderOf(watch.dir);
  const batchOf = (file: TrackedFile): number => (isEssential(file) ? 0 : file.role === 'reference' ? 1 : 2);
  // The essential files are written first and the references next, in case there is not room for all the files.
  for (const batch of groupBy(due, batchOf).values()) {
    const files = plural(batch.length, 'file');
    const { onProgress, stop } = await showProgress(`writing ${files} in ${folder}`, context);
    await fileSystem.monitor.withLock(() => writeTestFiles(watch, batch, context.signal, onProgress)).finally(stop);
    context.log.info(
      `wrote ${files}, ${formatBytes(sum(batch.map((file) => bytesOf(file, watch))))} in all, in ${folder}`,
    );
  }
}

/** Shows a progress bar on a terminal if there is only one watched folder, and otherwise logs a line now and then. */
async function showProgress(task: string, { log, settings }: Context): Promise<{ onProgress: Progress; stop(): void }> {
  if (process.stderr.isTTY && settings.watch.length === 1) {
    const { SingleBar } = await import('cli-progress');
    const bar = new SingleBar({ format: 'writing files {bar} {percentage}%', clearOnComplete: true });
    const onProgress: Progress = (written, total) => (bar.isActive ? bar.update(written) : bar.start(total, written));
    return { onProgress, stop: (): void => bar.stop() };
  }
  let dueMs = 0;
  const onProgress: Progress = (written, total) => {
    if (performance.now() < dueMs) return;
    dueMs = performance.now() + LOG_PROGRESS_EVERY_MS;
    log.info(`${task}: ${formatPercent(written / total)} of ${formatBytes(total)}`);
  };
  return { onProgress, stop: (): void => undefined };
}
