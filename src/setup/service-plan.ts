// What has to change in the settings and the units for the service to watch some paths. Nothing here writes.

import { existsSync, readFileSync, realpathSync, statfsSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { DEFAULT_SETTINGS_FILE, readSettingsFiles } from '../config/files.js';
import { resolverNearRoot } from '../config/real-path.js';
import type { Settings } from '../config/settings.js';
import { isWithin, parseFstab } from '../formats/mountinfo.js';
import { ESCAPED_BYTE } from '../formats/path-bytes.js';
import { decodeText } from '../formats/text.js';
import { stablePathOf } from '../host/stable-path.js';
import { attribute } from '../host/system.js';
import { readMounts } from '../host/volume.js';
import { causeOf, InputError } from '../model/errors.js';
import { testFolderOf } from '../probe/test-files.js';

export const DROP_INS = {
  monitor: '/etc/systemd/system/ssdwatch.service.d/folders.conf',
  refresh: '/etc/systemd/system/ssdwatch-refresh.service.d/folders.conf',
};
const EXAMPLE_SETTINGS_FILE = '/usr/share/ssdwatch/config.toml';
/** statfs(2) */
const IN_MEMORY = { tmpfs: 0x01021994, ramfs: 0x858458f6 };
const ALLOWED_PATH = /^ReadWritePaths="-(.*)"\n/gm;

/**
 * Whether a link is an unreliable name for a drive. An LVM link names the content, so it disappears when the drive is
 * wiped, and the volumes of a RAID controller share one LOGICAL_VOLUME link.
 */
export function isUnsafeLink(path: string): boolean {
  return /^\/dev\/disk\/by-id\/(lvm-|scsi-[0S].*LOGICAL_VOLUME)/.test(path);
}

export class ServicePlan {
  /** The new text of each file that changes. */
  readonly files = new Map<string, string>();
  readonly newFolders: string[] = [];
  /** One sentence for each change. */
  readonly changes: string[] = [];
  readonly #realPathOf = resolverNearRoot();
  readonly #mounted = readMounts().map(({ mountPoint }) => mountPoint);
  readonly #expected = parseFstab(attribute('/etc/fstab') ?? '');

  /** Throws if the path cannot be watched. `settings` has the watches of all the settings files. */
  watch(given: string, settings: Settings): void {
    try {
      const path = realpathSync(given);
      const stats = statSync(path);
      if (stats.isBlockDevice()) this.#watchDevice(path, settings);
      else if (stats.isDirectory()) this.#watchFolder(path, settings);
      else throw new InputError('it is neither a folder nor a block device');
    } catch (error) {
      throw new InputError(
        `${given}: ${ESCAPED_BYTE.test(given) ? 'its name is not UTF-8; use another' : causeOf(error)}`,
      );
    }
  }

  /**
   * Rewrites the drop-ins in their current form. An installed one may allow the watched folders themselves instead of
   * their mount points, and the unit for `refresh` may have none.
   */
  upgrade(dirs: readonly string[]): void {
    const text = this.#textOf(DROP_INS.monitor);
    if (!text) return;
    this.files.set(DROP_INS.monitor, text.replace(ALLOWED_PATH, ''));
    for (const [, path = ''] of text.matchAll(ALLOWED_PATH)) this.#allow(path);
    if (dirs.includes('/')) this.#allow('/');
  }

  #watchDevice(node: string, { devices }: Settings): void {
    const link = stablePathOf({ name: basename(node) });
    const stable = link === `/dev/${basename(node)}` ? node : link;
    const known = devices.find(
      ({ device }) => this.#realPathOf(device) === node || (existsSync(device) && realpathSync(device) === node),
    )?.device;
    if (known === undefined) this.#addWatch('device', stable);
    if (known === undefined || known === stable || (!isUnsafeLink(known) && known !== node)) return;
    assertPlain(stable);
    for (const { path = '' } of readSettingsFiles(undefined)) {
      const text = this.#textOf(path);
      const replaced = text.replace(/^(\s*device\s*=\s*)(["'])(.*?)\2/gm, (line, key, _quote, name) =>
        name === known ? `${key}"${stable}"` : line,
      );
      if (replaced !== text) this.#change(path, replaced, `name ${known} by its lasting link ${stable}, in ${path}`);
    }
  }

  #watchFolder(dir: string, { watch }: Settings): void {
    assertPlain(dir);
    if (Object.values(IN_MEMORY).includes(statfsSync(dir).type))
      throw new InputError('it is in memory, not on a drive');
    const missing = this.#expected.find((point) => isWithin(dir, point) && !this.#mounted.includes(point));
    if (missing) throw new InputError(`${missing} is not mounted`);
    if (!watch.some((known) => this.#realPathOf(known.dir) === dir)) this.#addWatch('dir', dir);
    // The folder for the test files is made in advance in two cases. The service may not create it inside another
    // user's folder, and on the root file system the service may write nowhere else.
    const folder = testFolderOf(dir);
    if ((dir === '/' || statSync(dir).uid !== 0) && !existsSync(folder)) this.newFolders.push(folder);
    this.#allow(dir);
  }

  #addWatch(key: 'dir' | 'device', path: string): void {
    assertPlain(path);
    const table = `\n[[watch]]\n${key} = "${path}"\n`;
    const text = this.#textOf(DEFAULT_SETTINGS_FILE, EXAMPLE_SETTINGS_FILE);
    if (!this.files.get(DEFAULT_SETTINGS_FILE)?.includes(table))
      this.#change(DEFAULT_SETTINGS_FILE, text + table, `watch ${path}, in ${DEFAULT_SETTINGS_FILE}`);
  }

  /**
   * Gives the service write access through the mount point. A path below a mount point would be bind-mounted in the
   * service's namespace, and would keep the file system from being unmounted.
   */
  #allow(dir: string): void {
    const points = [...this.#mounted, ...this.#expected].filter((point) => point !== '/' && isWithin(dir, point));
    const path = points.sort().at(-1) ?? (dir === '/' ? testFolderOf(dir) : dir);
    const line = `ReadWritePaths="-${path}"\n`;
    this.#addToUnit(DROP_INS.monitor, line, `let the service write in ${path}`);
    const forRefresh = dir === '/' ? 'ProtectSystem=no\nProtectHome=no\n' : line;
    this.#addToUnit(DROP_INS.refresh, forRefresh, `let ssdwatch-refresh.service write in ${dir === '/' ? dir : path}`);
  }

  #addToUnit(dropIn: string, lines: string, what: string): void {
    const text = (this.#textOf(dropIn) || '[Service]').replace(/\n?$/, '\n');
    if (!text.includes(`\n${lines}`)) this.#change(dropIn, text + lines, `${what}, in ${dropIn}`);
  }

  #change(path: string, text: string, what: string): void {
    this.files.set(path, text);
    this.changes.push(what);
  }

  /** The text that is planned for `path` so far, or else the text of the first of these files that exists. */
  #textOf(path: string, ...others: string[]): string {
    const existing = [path, ...others].find((one) => existsSync(one));
    return this.files.get(path) ?? (existing ? decodeText(readFileSync(existing)) : '');
  }
}

function assertPlain(path: string): void {
  if (/["\\%\p{Cc}]/u.test(path))
    throw new InputError('the name has a quote, backslash, % or control character; use another');
}
