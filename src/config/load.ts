import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../model/errors.js';
import { explainIssues, locatorOf } from './explain.js';
import { merged, parseSettingsFile, readSettingsFiles, type SettingsFile } from './files.js';
import { resolverNearRoot } from './real-path.js';
import { defaultWatch, type Settings, settingsSchema } from './settings.js';

export function parseSettings(toml: string): Settings {
  return settingsOf([parseSettingsFile(toml)]);
}

function settingsOf(files: readonly SettingsFile[]): Settings {
  const result = settingsSchema.safeParse(merged(files));
  if (!result.success) throw new InputError(explainIssues(result.error.issues, files).join('\n'));
  return result.data;
}

/**
 * Folders and devices named on the command line replace those in the file, and keep any settings that it has for them.
 */
export function loadSettings(file: string | undefined, dirs: readonly string[] = []): Settings {
  const files = readSettingsFiles(file);
  const [settings, realPathOf] = [settingsOf(files), resolverNearRoot()];
  if (dirs.length > 0) return { ...settings, ...chooseNamed(settings, dirs, realPathOf) };
  const indexes = new Map<string, number>();
  for (const [index, { dir, device = '' }] of ((merged(files).watch ?? []) as Record<string, string>[]).entries()) {
    const real = realPathOf(dir ?? device);
    if (indexes.has(real)) {
      const [first, second] = [indexes.get(real) ?? 0, index].map((at) => locatorOf(files)(['watch', at]));
      throw new InputError(
        `${second}: ${dir ?? device} is in two [[watch]] tables; merge this one with that at ${first}`,
      );
    }
    indexes.set(real, index);
  }
  return settings;
}

function chooseNamed(
  settings: Settings,
  paths: readonly string[],
  realPathOf: (path: string) => string,
): Pick<Settings, 'watch' | 'devices'> {
  const named = [...new Map(paths.map((path) => [realPathOf(path), resolve(path)]))];
  const isDevice = ([real]: [string, string]): boolean =>
    real.startsWith('/dev/') && !!statSync(real, { throwIfNoEntry: false })?.isBlockDevice();
  // Reversed, so that the first of two tables for one path counts.
  const folders = new Map(settings.watch.toReversed().map((known) => [realPathOf(known.dir), known]));
  const devices = new Map(settings.devices.toReversed().map((known) => [realPathOf(known.device), known]));
  return {
    watch: named.filter((one) => !isDevice(one)).map(([real, dir]) => folders.get(real) ?? defaultWatch(dir)),
    devices: named.filter(isDevice).map(([real, device]) => devices.get(real) ?? { device, survey: true }),
  };
}
