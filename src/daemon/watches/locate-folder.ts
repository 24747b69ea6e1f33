import { readdir, realpath, stat } from 'node:fs/promises';
import { causeOf, codeOf, InputError } from '../../model/errors.js';
import { isDriveFault } from '../../model/reading.js';
import { checkedMountPoint } from '../../probe/expected-mount.js';
import { testFolderOf } from '../../probe/test-files.js';
import { noteNamed } from '../../store/note.js';
import type { Context } from '../context.js';

/**
 * The real path of a watched folder. Refuses one whose file system is missing, so that nothing lands on the disk
 * beneath.
 */
export async function locate(dir: string, { store }: Context): Promise<{ dir: string; mountPoint: string }> {
  const note = noteNamed<string>(`mount of ${dir}`);
  const real = await realpath(dir).catch(() => undefined);
  const remembered = store.note(note);
  const mountPoint = checkedMountPoint(real ?? dir, remembered);
  const stats = await stat(dir).catch((error: unknown) => {
    throw isDriveFault(codeOf(error) ?? '') ? error : new InputError(causeOf(error));
  });
  if (!real || !stats.isDirectory())
    throw new InputError(`not a folder${stats.isBlockDevice() ? '; in [[watch]], give it as device' : ''}`);
  // The caller lists this folder next. Listing it here first makes a hang occur where `Watch.isHung` can notice it.
  await readdir(testFolderOf(real)).catch(() => undefined);
  // The file system may have been unmounted during the calls above.
  checkedMountPoint(real, mountPoint);
  if (remembered !== mountPoint) store.setNote(note, mountPoint);
  return { dir: real, mountPoint };
}
