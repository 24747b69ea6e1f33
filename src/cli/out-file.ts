import {
  accessSync,
  constants,
  existsSync,
  lstatSync,
  readlinkSync,
  realpathSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { isWithin } from '../formats/mountinfo.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import { replaceFile } from './replace-file.js';

const STORE_FILES =
  /^(ssdwatch\.db(-wal|-shm|-journal)?|refresh\.(db|db-wal|db-shm|db-journal|lock)|daemon\.lock|range-key)$/;

/** Checks the output file before the work begins. Throws if it could not be written, or is one of the `inputs`. */
export function checkOutFile(path: string | undefined, inputs: readonly string[] = [], flag = '--out'): void {
  if (path === undefined) return;
  try {
    if (path === '') throw new Error('needs a name');
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory() || path.endsWith('/')) throw new Error('is a folder, not a file');
    const target = targetOf(path);
    accessSync(stats ? target : dirname(target), constants.W_OK);
    if (stats && inputs.some((input) => isSameFile(input, stats))) throw new Error('it would overwrite the input');
    const isInInput = stats && inputs.some((input) => isWithin(realpathSync(path), input));
    if (isInInput && !/\.html?$/i.test(path)) throw new Error('it would overwrite a file that is being examined');
  } catch (error) {
    throw new InputError(`${flag} ${path}: ${causeOf(error)}`);
  }
}

/** An input that cannot be examined is no fault of `--out`, and is reported when it is read. */
function isSameFile(input: string, { dev, ino }: Stats): boolean {
  try {
    const stats = statSync(input);
    return stats.dev === dev && stats.ino === ino;
  } catch {
    return false;
  }
}

/** SQLite creates and deletes its auxiliary files as it runs, so the store's files are recognised by name. */
export function checkNotInStore(path: string | undefined, stateDir: string): void {
  if (path === undefined || !existsSync(stateDir)) return;
  const target = targetOf(path);
  if (dirname(target) === realpathSync(stateDir) && STORE_FILES.test(basename(target)))
    throw new InputError(`--out ${path}: it would overwrite the input`);
}

/**
 * Where the symbolic links of `path` lead, whether or not a file is there yet. It stops at a descriptor's link in
 * /proc.
 */
export function targetOf(path: string): string {
  const real = join(realpathSync.native(dirname(path)), basename(path));
  const stats = lstatSync(real, { throwIfNoEntry: false });
  if (!stats?.isSymbolicLink() || isWithin(real, '/proc')) return real;
  if (stats.uid !== 0 && stats.uid !== process.geteuid?.()) throw new Error("it is another user's symbolic link");
  // This throws if the links form a loop.
  statSync(real, { throwIfNoEntry: false });
  const link = readlinkSync(real);
  return targetOf(isAbsolute(link) ? link : `${dirname(real)}/${link}`);
}

export function writeOutFile(path: string, text: string): void {
  try {
    const target = targetOf(path);
    const isFile = lstatSync(target, { throwIfNoEntry: false })?.isFile() ?? true;
    if (!isFile || !tryReplacing(target, text)) writeFileSync(target, text, { flush: statSync(target).isFile() });
  } catch (error) {
    throw new Error(`cannot write ${path}: ${causeOf(error)}`);
  }
}

/**
 * Returns false if the file can only be written in place, because its folder is another user's or it is a mount point.
 */
function tryReplacing(path: string, text: string): boolean {
  try {
    replaceFile(path, 0o666, ({ fd }) => writeFileSync(fd, text));
    return true;
  } catch (error) {
    if (['EACCES', 'EPERM', 'EROFS', 'EBUSY'].includes(codeOf(error) ?? '') && existsSync(path)) return false;
    throw error;
  }
}
