import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isWithin, mountOf, parseFstab, withoutSelfBinds } from '../formats/mountinfo.js';
import { attribute } from '../host/system.js';
import { readMounts } from '../host/volume.js';
import { TEST_FOLDER } from './test-files.js';

/** The watched file system is expected but absent. Unlike a wrong path, this may come right by itself. */
export class NotMounted extends Error {}

/** Throws if /etc/fstab, or the mount point that was `remembered`, shows that the folder's file system is missing. */
export function checkedMountPoint(dir: string, remembered = '/'): string {
  const mountPoint = mountOf(withoutSelfBinds(readMounts()), dir)?.mountPoint ?? '/';
  const missing = [remembered, ...parseFstab(attribute('/etc/fstab') ?? '')].find(
    (expected) => isWithin(dir, expected) && expected.length > mountPoint.length,
  );
  if (missing && !existsSync(join(dir, TEST_FOLDER))) {
    throw new NotMounted(`${missing} is not mounted; to use the disk beneath it, create ${join(dir, TEST_FOLDER)}`);
  }
  return mountPoint;
}
