import { closeSync, existsSync, fsyncSync, openSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { causeOf, InputError } from '../model/errors.js';
import { formatBytes } from '../model/units.js';
import { isOwnDatabase } from '../store/database.js';
import { databasePath } from '../store/store.js';
import { checkOutFile } from './out-file.js';
import { printResult, type SettingsOptions } from './output.js';
import { openStored } from './stored.js';

export function backup(options: SettingsOptions & { out?: string }): void {
  const { out } = options;
  if (out === undefined) throw new InputError('say where to write the copy, as in --out ssdwatch.db');
  const { state_dir: stateDir } = loadSettings(options.config);
  const own = ['', '-wal', '-shm'].map((suffix) => databasePath(stateDir) + suffix);
  checkOutFile(out, [...own, join(stateDir, 'daemon.lock')]);
  if (existsSync(out) && !isEarlierBackup(out))
    throw new InputError(`--out ${out}: it exists, and is no backup of ssdwatch's`);
  const store = openStored(stateDir);
  // An earlier backup stays until this one is whole.
  const partial = `${out}.partial`;
  try {
    rmSync(partial, { force: true });
    store.copyTo(partial);
    const fd = openSync(partial, 'r');
    fsyncSync(fd);
    closeSync(fd);
    renameSync(partial, out);
  } catch (error) {
    rmSync(partial, { force: true });
    throw new Error(`cannot write ${out}: ${causeOf(error)}`);
  } finally {
    store.close();
  }
  const bytes = statSync(out).size;
  printResult({ file: out, bytes }, options, () => [`Wrote ${printable(out)}, ${formatBytes(bytes)}.`]);
}

function isEarlierBackup(path: string): boolean {
  const stats = statSync(path);
  return stats.isFile() && (stats.size === 0 || isOwnDatabase(path));
}
