import { constants, existsSync, lstatSync, statSync } from 'node:fs';
import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { causeOf, InputError } from '../model/errors.js';
import { formatBytes } from '../model/units.js';
import { isOwnDatabase } from '../store/database.js';
import { databasePath } from '../store/store.js';
import { checkNotInStore, checkOutFile, targetOf } from './out-file.js';
import { printResult, type SettingsOptions } from './output.js';
import { replaceFile } from './replace-file.js';
import { openStored } from './stored.js';

export function backup(options: SettingsOptions & { out?: string }): void {
  const { out } = options;
  if (out === undefined) throw new InputError('say where to write the copy, as in --out ssdwatch.db');
  const { state_dir: stateDir } = loadSettings(options.config);
  checkOutFile(out, [databasePath(stateDir)]);
  checkNotInStore(out, stateDir);
  const target = targetOf(out);
  if (existsSync(out) && !isEarlierBackup(target))
    throw new InputError(`--out ${out}: it exists, and is no backup of ssdwatch's`);
  // SQLite would apply the earlier database's log to the new copy, and so damage it.
  const log = [`${target}-wal`, `${target}-journal`].find((path) => existsSync(path) && statSync(path).size > 0);
  if (log) throw new InputError(`--out ${out}: a program is changing it, or has left ${log} behind`);
  const store = openStored(stateDir);
  try {
    replaceFile(target, modeOfCopy(stateDir), ({ path }) => store.copyTo(path));
  } catch (error) {
    throw new Error(`cannot write ${out}: ${causeOf(error)}`);
  } finally {
    store.close();
  }
  const bytes = statSync(out).size;
  printResult({ file: out, bytes }, options, () => [`Wrote ${printable(out)}, ${formatBytes(bytes)}.`]);
}

function isEarlierBackup(path: string): boolean {
  const stats = lstatSync(path);
  return stats.isFile() && (stats.size === 0 || isOwnDatabase(path));
}

/** The mode of a new backup, which gives no access to anyone who cannot read the database or enter its folder. */
function modeOfCopy(stateDir: string): number {
  const [folder, database] = [statSync(stateDir), statSync(databasePath(stateDir))];
  const forOthers = folder.mode & constants.S_IXOTH ? database.mode & 0o006 : 0;
  // The copy's group may differ from the database's, so the group gets no more access than other users.
  return 0o600 | ((forOthers << 3) & database.mode) | forOthers;
}
