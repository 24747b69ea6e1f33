import { existsSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import type { WatchSettings } from '../config/settings.js';
import { isWithin, mountOf, parseFstab, withoutSelfBinds } from '../formats/mountinfo.js';
import { attribute } from '../host/system.js';
import { readMounts } from '../host/volume.js';
import { causeOf, InputError } from '../model/errors.js';
import type { TrackedFile } from '../model/tracked-file.js';
import { formatBytes, formatPercent, plural, SECOND_MS } from '../model/units.js';
import { filesDue, KEPT_FOLDER, type Progress, writeKeptFiles } from '../probe/kept-files.js';
import type { Context } from './context.js';
import type { Site } from './sites.js';

/** The watched file system is expected but absent. Unlike a wrong path, this may come right by itself. */
export class NotMounted extends Error {}

const LOG_PROGRESS_EVERY_MS = 5 * SECOND_MS;

/** Throws if /etc/fstab, or the mount point that was `remembered`, shows that the folder's file system is missing. */
export function checkedMountPoint(dir: string, remembered = '/'): string {
  const mountPoint = mountOf(withoutSelfBinds(readMounts()), dir)?.mountPoint ?? '/';
  const missing = [remembered, ...parseFstab(attribute('/etc/fstab') ?? '')].find(
    (expected) => isWithin(dir, expected) && expected.length > mountPoint.length,
  );
  if (missing && !existsSync(join(dir, KEPT_FOLDER))) {
    throw new NotMounted(`${missing} is not mounted; to use the disk beneath it, create ${join(dir, KEPT_FOLDER)}`);
  }
  return mountPoint;
}

/** The real path of a watched folder. Refuses one whose file system is missing, so that nothing lands on the disk beneath. */
export async function locate(dir: string, { store }: Context): Promise<string> {
  const note = `mount of ${dir}`;
  const real = await realpath(dir).catch(() => undefined);
  const remembered = store.note<string>(note);
  const mountPoint = checkedMountPoint(real ?? dir, remembered);
  const stats = await stat(dir).catch((error: unknown) => {
    throw new InputError(causeOf(error));
  });
  if (!real || !stats.isDirectory()) throw new InputError('not a folder');
  if (remembered !== mountPoint) store.setNote(note, mountPoint);
  return real;
}

/** Writes the kept files that are missing or due for their weekly rewrite. */
export async function keepFiles(
  watch: WatchSettings,
  kept: TrackedFile[],
  site: Site,
  context: Context,
): Promise<void> {
  const due = await filesDue(kept, Date.now());
  if (due.length === 0) return;
  const folder = join(watch.dir, KEPT_FOLDER);
  const { onProgress, stop } = await showProgress(`writing ${plural(due.length, 'file')} in ${folder}`, context);
  await site.monitor.takeTurn(() => writeKeptFiles(watch, due, context.signal, onProgress)).finally(stop);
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
