import { existsSync } from 'node:fs';
import { loadSettings } from '../config/load.js';
import { LEAST_REFRESH_BYTES, type Settings } from '../config/settings.js';
import { isWithin } from '../formats/mountinfo.js';
import { bytesOfPath } from '../formats/path-bytes.js';
import { keepHeapSmall } from '../host/heap.js';
import { InputError } from '../model/errors.js';
import { isCacheStep } from '../model/finding.js';
import { DAY_MS, MIB } from '../model/units.js';
import { refreshPathOf } from '../outputs/advice.js';
import { SNAPSHOT_NOTE } from '../outputs/status.js';
import { FileSummary, presentRefresh } from '../refresh/present.js';
import { refresh } from '../refresh/refresh.js';
import { DRIVE_FAILED, type RefreshedFile } from '../refresh/result.js';
import { type Listing, listingNote } from '../store/listing.js';
import { Store } from '../store/store.js';
import { linesOf, withProgressBar } from './experiment.js';
import { JsonWithList } from './json-with-list.js';
import { durationOption, sizeOption } from './options.js';
import { type SettingsOptions, warn } from './output.js';
import { openStored, settingsIfUsable } from './stored.js';

interface Options extends SettingsOptions {
  all?: boolean;
  dryRun?: boolean;
  rate?: string;
  for?: string;
  bytes?: string;
  olderThan?: string;
}

export async function refreshPaths(given: string[], options: Options): Promise<number> {
  const { all = false, dryRun = false } = options;
  if (all && options.olderThan !== undefined)
    throw new InputError('give either --all or --older-than, since each chooses the data to move');
  keepHeapSmall();
  const isByFindings = given.length === 0;
  const settings = isByFindings ? loadSettings(options.config) : settingsIfUsable(options.config);
  const usual = isByFindings
    ? settings.refresh
    : { window: Number.POSITIVE_INFINITY, budget: Number.POSITIVE_INFINITY };
  const limits = {
    ms: options.for === undefined ? usual.window : durationOption('--for', options.for),
    bytes: options.bytes === undefined ? usual.budget : sizeOption('--bytes', options.bytes, LEAST_REFRESH_BYTES / MIB),
    bytesPerS:
      options.rate === undefined ? settings.refresh.rate : sizeOption('--rate', options.rate.replace(/\/s$/, ''), 1),
  };
  const olderThanMs = options.olderThan === undefined ? undefined : durationOption('--older-than', options.olderThan);
  const paths = isByFindings ? pathsWithFindings(settings) : given;

  const [json, summary] = [options.json ? new JsonWithList('files') : undefined, new FileSummary()];
  let status = 0;
  const onFile = (file: RefreshedFile): void => {
    if (file.reason === DRIVE_FAILED) status = 1;
    (json ?? summary).add(file);
  };
  const about = {
    stateDir: settings.state_dir,
    listings: listingsOf(settings),
    usualGapMs: isByFindings ? DAY_MS : undefined,
  };
  const result = await withProgressBar((watcher) =>
    refresh(paths, { ...about, all, olderThanMs, dryRun, limits, announce, onFile }, watcher),
  );
  if (json) json.end(result);
  else if (paths.length === 0) process.stdout.write('No watched folder has slow data, so there is nothing to move.\n');
  else process.stdout.write(`${linesOf(presentRefresh(result, summary, dryRun)).join('\n')}\n`);
  return status;
}

/** On a terminal, the progress bar occupies the current line. */
function announce(plan: string): void {
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  warn(plan);
}

/**
 * The watched paths that have findings. They keep the order of the settings, so that the next run takes them in the
 * same order. A path that no longer exists is left out.
 */
function pathsWithFindings({ state_dir, watch }: Settings): string[] {
  const store = openStored(state_dir);
  const slow = store.findings.active().filter((finding) => finding.kind === 'permanent' && !isCacheStep(finding));
  const { files = [] } = store.note(SNAPSHOT_NOTE) ?? {};
  store.close();
  const dirs = watch.map(({ dir }) => dir);
  const paths = slow.flatMap((finding) => {
    const path = refreshPathOf(finding);
    if (path !== undefined)
      return (
        dirs
          .filter((dir) => isWithin(path, dir))
          .sort()
          .at(-1) ?? path
      );
    // The slow ranges of a device are cured through the folders that are watched on it.
    const onDrive = dirs.filter((dir) =>
      files.some(({ drive, file }) => drive === finding.drive && isWithin(file, dir)),
    );
    if (onDrive.length === 0)
      warn(`${finding.drive} has slow data, but no folder on it is watched; name one to have it refreshed`);
    return onDrive;
  });
  const rankOf = (path: string): number => (dirs.includes(path) ? dirs.indexOf(path) : dirs.length);
  return [...new Set(paths)]
    .filter((path) => existsSync(bytesOfPath(path)))
    .sort((a, b) => rankOf(a) - rankOf(b) || a.localeCompare(b));
}

/** The daemon's listings of the watched folders. They only save time, so an unreadable store is not an error. */
function listingsOf({ state_dir, watch }: Settings): Listing[] {
  try {
    const store = watch.length > 0 ? Store.forReading(state_dir) : undefined;
    const listings = watch.flatMap(({ dir }) => store?.note(listingNote(dir)) ?? []);
    store?.close();
    return listings;
  } catch {
    return [];
  }
}
