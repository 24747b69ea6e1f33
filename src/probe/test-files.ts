import { existsSync, realpathSync } from 'node:fs';
import { lstat, statfs } from 'node:fs/promises';
import { basename, join } from 'node:path';
import type { Settings, WatchSettings } from '../config/settings.js';
import { isWithin, parseFstab, withoutSelfBinds } from '../formats/mountinfo.js';
import { bytesOfPath } from '../formats/path-bytes.js';
import { writtenAtMs } from '../host/files.js';
import { attribute } from '../host/system.js';
import { readMounts } from '../host/volume.js';
import { SETTLED_MS } from '../judge/references.js';
import { codeOf } from '../model/errors.js';
import { REQUEST_BYTES, ROUND_MODES, type RoundMode } from '../model/reading.js';
import type { TrackedFile } from '../model/tracked-file.js';
import { DAY_MS, formatBytes, GIB, MIB } from '../model/units.js';
import { clamp } from '../stats/summary.js';
import { TURNS } from './compare.js';

export const TEST_FOLDER = 'ssdwatch';
const PLACES_ON_ROOT = ['/var/local', '/opt', '/'];
const DAILY_NUMBERS = [7, 8];
/** The age at which each test file that must stay young is rewritten. */
const RENEWED_AFTER_MS: Record<string, number> = {
  control: 7 * DAY_MS,
  pulse: 7 * DAY_MS,
  'reference-1': 2 * DAY_MS,
  'reference-2': 2 * SETTLED_MS,
  'reference-3': 2 * SETTLED_MS,
  'reference-4': 32 * DAY_MS,
};
export const REFERENCE_NAMES = Object.keys(RENEWED_AFTER_MS).filter((name) => name !== 'pulse');
/** These two references are rewritten alternately, so that one is always just old enough to have left the SLC cache. */
const ALTERNATING = ['reference-2', 'reference-3'];
/**
 * The size of a reference file. A comparison reads only a quarter of it, so that a controller's cache does not favour
 * it over the larger files.
 */
const REFERENCE_BYTES = 64 * MIB;
/**
 * How the resting file is divided into parts, of which each comparison reads one. A part has room for all of a
 * comparison's requests, since a quantile of fewer requests is not comparable with those of the other files. The ends
 * of the file are never read, so that the parts that are read share no flash block with neighbouring files.
 */
const RESTING_PARTS = { least: 4, most: 16, leastBytes: TURNS * REQUEST_BYTES, shareAtEachEnd: 1 / 8 };
const MIN_FREE = { bytes: GIB, share: 0.1 };

/**
 * The folder that holds a watched folder's test files. When `/` is watched, they go where the Filesystem Hierarchy
 * Standard puts local data.
 */
export function testFolderOf(dir: string): string {
  if (dir !== '/') return join(dir, TEST_FOLDER);
  const elsewhere = [
    ...withoutSelfBinds(readMounts()).map(({ mountPoint }) => mountPoint),
    ...parseFstab(attribute('/etc/fstab') ?? ''),
  ];
  const isOnRoot = (place: string): boolean =>
    !elsewhere.some((other) => other !== '/' && isWithin(place, other)) &&
    existsSync(place) &&
    realpathSync(place) === place;
  const folders = PLACES_ON_ROOT.filter(isOnRoot).map((place) => join(place, TEST_FOLDER));
  // Existing test files stay where they are, since new ones would lose the age that is being measured.
  return folders.find((folder) => existsSync(join(folder, 'control'))) ?? (folders[0] as string);
}

export function testFiles(watch: WatchSettings, { pulse, compare }: Settings['schedule']): TrackedFile[] {
  const { dir, files, file_size: bytes } = watch;
  const folder = testFolderOf(dir);
  const hasResting = files > 0 && compare !== 'off' && bytes >= RESTING_PARTS.least * RESTING_PARTS.leastBytes;
  const kept = (role: TrackedFile['role'], name: string = role): TrackedFile => ({
    file: join(folder, name),
    role,
  });
  const numbers = (count: number): number[] => Array.from({ length: count }, (_, index) => index + 1);
  return [
    ...numbers(files).map((number) => ({ ...kept('aging', `aging-${number}`), daily: DAILY_NUMBERS.includes(number) })),
    kept('control'),
    ...(pulse === 'off' ? [] : [kept('pulse')]),
    ...numbers(compare === 'off' ? 0 : 4).map((number) => kept('reference', `reference-${number}`)),
    ...(files > 0 ? [kept('fragmented')] : []),
    ...(hasResting ? [kept('resting')] : []),
  ];
}

/**
 * Whether a drive cannot be watched without this test file. The other files only make the verdict more precise, so a
 * drive with no room for them is still watched.
 */
export function isEssential({ role }: TrackedFile): boolean {
  return role === 'aging' || role === 'control' || role === 'pulse';
}

export function isCompared({ role }: TrackedFile): boolean {
  return role !== 'pulse' && role !== 'fragmented';
}

/**
 * Whether this is the resting file. It shows whether reading makes slow old data fast again, so nothing but its own
 * comparison may read it.
 */
export function isKeptUnread(path: string): boolean {
  return path.endsWith(`/${TEST_FOLDER}/resting`);
}

/** Whether a file is one of ssdwatch's own, whichever watch keeps or once kept it. */
export function isTestFile(path: Buffer): boolean {
  return (
    path.includes(`/${TEST_FOLDER}/`) &&
    /\/ssdwatch\/(aging-\d+|reference-\d|resting|fragmented|control|pulse)$/.test(path.toString())
  );
}

export function roundModesOf({ role }: TrackedFile): readonly RoundMode[] {
  if (role === 'fragmented') return ['buffered'];
  return role === 'aging' || role === 'control' || role === 'user' ? ROUND_MODES : [];
}

export function bytesOf({ role }: TrackedFile, { file_size: bytes }: WatchSettings): number {
  return role === 'reference' ? Math.min(bytes, REFERENCE_BYTES) : bytes;
}

/** The age at which a test file is rewritten. Infinite for the files that are left to age. */
export function renewedAfterMs({ file }: TrackedFile): number {
  return RENEWED_AFTER_MS[basename(file)] ?? Number.POSITIVE_INFINITY;
}

/** The part of the resting file that has lain unread the longest, after it has been compared `count` times. */
export function restingPart(bytes: number, count: number): { fromBytes: number; spanBytes: number } {
  const { most, leastBytes, shareAtEachEnd } = RESTING_PARTS;
  const parts = clamp(Math.floor(bytes / leastBytes), 1, most);
  const atEachEnd = Math.floor(parts * shareAtEachEnd);
  const spanBytes = Math.floor(bytes / parts / REQUEST_BYTES) * REQUEST_BYTES;
  return { fromBytes: (atEachEnd + (count % (parts - 2 * atEachEnd))) * spanBytes, spanBytes };
}

/**
 * The test files to write now: those that are missing, and young ones that have reached their age for rewriting. An
 * existing aging file is never among them.
 */
export async function filesDue(files: readonly TrackedFile[], nowMs: number): Promise<TrackedFile[]> {
  const agesMs = new Map<TrackedFile, number>();
  for (const kept of files) {
    const stats = await lstat(kept.file).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
    });
    const ageMs = stats ? nowMs - writtenAtMs(stats) : Number.POSITIVE_INFINITY;
    // A file dated over a day ahead counts as very old, or it would not be rewritten until after that date.
    agesMs.set(kept, ageMs < -DAY_MS ? Number.MAX_SAFE_INTEGER : ageMs);
  }
  const ageMsOf = (kept: TrackedFile): number => agesMs.get(kept) ?? 0;
  const [younger, older] = files
    .filter(({ file }) => ALTERNATING.includes(basename(file)))
    .sort((a, b) => ageMsOf(a) - ageMsOf(b));
  return files.filter((kept) => {
    if (!Number.isFinite(ageMsOf(kept))) return true;
    if (!younger || (kept !== younger && kept !== older)) return ageMsOf(kept) >= renewedAfterMs(kept);
    return kept === older && ageMsOf(younger) >= SETTLED_MS;
  });
}

/** Throws, naming the sizes, if writing `bytes` would crowd the file system. */
export async function assertRoom(
  dir: string,
  bytes: number,
  whatNeeds = 'the files need',
  remedy = 'lower files or file_size in [[watch]]',
): Promise<void> {
  const { bavail, blocks, bsize } = await statfs(bytesOfPath(dir));
  const [freeBytes, totalBytes] = [bavail * bsize, blocks * bsize];
  const reserveBytes = Math.max(MIN_FREE.bytes, totalBytes * MIN_FREE.share);
  if (bytes > 0 && freeBytes - bytes < reserveBytes) {
    throw new Error(
      `not enough room: ${whatNeeds} ${formatBytes(bytes)}, ${formatBytes(freeBytes)} of ${formatBytes(totalBytes)} ` +
        `is free, and ${formatBytes(reserveBytes)} (1 GiB or 10%) must stay free; ${remedy}`,
    );
  }
}
