import { existsSync, mkdirSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { DEFAULT_SETTINGS_FILE } from '../config/files.js';
import { loadSettings } from '../config/load.js';
import { printable } from '../formats/text.js';
import { runProcess } from '../host/process.js';
import { causeOf, InputError } from '../model/errors.js';
import { chooseAll } from '../setup/choose-drives.js';
import { DROP_INS, isUnsafeLink, ServicePlan } from '../setup/service-plan.js';
import { warn } from './output.js';
import { replaceFile } from './replace-file.js';
import { settingsIfUsable } from './stored.js';

/**
 * This marker file exists from a change until the service has loaded it. If a call fails in between, the next call
 * finishes the job.
 */
const RESTART_DUE = `${dirname(DEFAULT_SETTINGS_FILE)}/.restart-due`;

function say(line: string): void {
  process.stdout.write(`${printable(line)}\n`);
}

/** `ssdwatch-watch`. It checks all the paths before it changes anything, and restarts the service once at most. */
export async function watchAsService(
  given: string[],
  options: { all?: boolean; dryRun?: boolean; upgrade?: boolean },
): Promise<void> {
  if (options.upgrade) return upgrade();
  if (given.length === 0 && !options.all)
    throw new InputError(
      'give the folders or block devices to be watched, as in "ssdwatch-watch /srv/data1", or --all',
    );
  if (!options.dryRun && process.getuid?.() !== 0) throw new InputError('this needs root');
  const [settings, plan] = [loadSettings(undefined), new ServicePlan()];
  for (const path of given) plan.watch(path, settings);
  if (options.all) {
    const named = given.length > 0 ? loadSettings(undefined, given) : { watch: [], devices: [] };
    const both = { watch: [...settings.watch, ...named.watch], devices: [...settings.devices, ...named.devices] };
    const chosen = await chooseAll(both, say);
    if (chosen.length + both.watch.length + both.devices.length === 0) throw new InputError('this host has no SSD');
    // Folders that were written into the settings by a template also need to be allowed in the service's sandbox.
    for (const path of [...chosen, ...settings.watch.map(({ dir }) => dir)]) {
      try {
        plan.watch(path, settings);
      } catch (error) {
        warn(`left out ${causeOf(error)}`);
      }
    }
  }
  const needsRestart = plan.files.has(DROP_INS.monitor) || existsSync(RESTART_DUE);
  const isUp =
    (await systemctl('is-enabled', '--quiet', 'ssdwatch')) === undefined &&
    (await systemctl('is-active', '--quiet', 'ssdwatch')) === undefined;
  const restart = !isUp
    ? 'enable and start the service'
    : needsRestart
      ? 'restart the service'
      : plan.changes.length > 0
        ? 'reload the service'
        : undefined;
  if (!restart) return say('Nothing to change.');
  for (const change of [...plan.changes, restart]) say(`${options.dryRun ? 'Would' : 'Will'} ${change}.`);
  if (options.dryRun) return;
  mkdirSync(dirname(RESTART_DUE), { recursive: true });
  writeFileSync(RESTART_DUE, '');
  apply(plan);
  // New permissions need a restart, which builds a new sandbox. Otherwise a reload is enough, and it leaves the other
  // watches running.
  for (const words of [
    ['daemon-reload'],
    ['enable', '--quiet', 'ssdwatch'],
    [isUp && !needsRestart ? 'reload-or-restart' : 'restart', 'ssdwatch'],
  ]) {
    const failure = await systemctl(...words);
    if (failure) throw new Error(`the settings are saved, but ${failure}`);
  }
  rmSync(RESTART_DUE);
  say('Done. See: ssdwatch status');
}

/** For the packages' scripts, which restart the service themselves. */
function upgrade(): void {
  const [{ watch, devices }, plan] = [settingsIfUsable(undefined), new ServicePlan()];
  for (const { device } of devices)
    if (isUnsafeLink(device)) warn(`${device} may not always lead to that drive. Run: ssdwatch-watch ${device}`);
  plan.upgrade(watch.map(({ dir }) => dir));
  apply(plan);
}

function apply({ files, newFolders }: ServicePlan): void {
  for (const folder of newFolders) {
    try {
      mkdirSync(folder);
    } catch (error) {
      warn(`cannot make ${folder} (${causeOf(error)}), so its drive is watched without test files`);
    }
  }
  for (const [path, text] of files) {
    mkdirSync(dirname(path), { recursive: true });
    replaceFile(existsSync(path) ? realpathSync(path) : path, 0o644, ({ fd }) => writeFileSync(fd, text));
  }
}

/** Returns why it failed, if it did. */
async function systemctl(...words: string[]): Promise<string | undefined> {
  return (await runProcess('systemctl', words)).failure;
}
