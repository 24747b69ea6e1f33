import { join } from 'node:path';
import type { WatchSettings } from '../../config/settings.js';
import type { TrackedFile } from '../../model/tracked-file.js';
import { formatBytes, formatPercent, plural, SECOND_MS } from '../../model/units.js';
import { filesDue, KEPT_FOLDER, type Progress, writeKeptFiles } from '../../probe/kept-files.js';
import type { Context } from '../dependencies.js';
import type { FileSystem } from './file-systems.js';

const LOG_PROGRESS_EVERY_MS = 5 * SECOND_MS;

/** Writes the kept files that are missing or due for their weekly rewrite. */
export async function keepFiles(
  watch: WatchSettings,
  kept: TrackedFile[],
  fileSystem: FileSystem,
  context: Context,
): Promise<void> {
  const due = await filesDue(kept, Date.now());
  if (due.length === 0) return;
  const folder = join(watch.dir, KEPT_FOLDER);
  const { onProgress, stop } = await showProgress(`writing ${plural(due.length, 'file')} in ${folder}`, context);
  await fileSystem.monitor.takeTurn(() => writeKeptFiles(watch, due, context.signal, onProgress)).finally(stop);
  context.log.info(`wrote ${plural(due.length, 'file')} of ${formatBytes(watch.file_size)} in ${folder}`);
}

/** A bar on a terminal, which has room for one, and otherwise a log line now and then. */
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
