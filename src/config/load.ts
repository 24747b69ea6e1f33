import { existsSync, readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { decodeText } from '../formats/text.js';
import { causeOf, InputError } from '../model/errors.js';
import { MIB } from '../model/units.js';
import { explainIssues } from './explain.js';
import { resolverNearRoot } from './real-path.js';
import { defaultWatch, type Settings, settingsSchema } from './settings.js';

const DEFAULT_SETTINGS_FILE = '/etc/ssdwatch/config.toml';
const MAX_SETTINGS_BYTES = MIB;

export function parseSettings(toml: string): Settings {
  const result = settingsSchema.safeParse(parseToml(toml));
  if (!result.success) throw new InputError(explainIssues(result.error.issues, toml).join('\n'));
  return result.data;
}

function parseToml(toml: string): unknown {
  try {
    return parse(toml);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The parser's own message quotes the lines around, which may hold a webhook's secret address.
    const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    const [, key, value = ''] = /^\s*([\w.-]+)\s*=\s*(.*)/.exec(toml.split('\n')[error.line - 1] ?? '') ?? [];
    const hint = key && /^[^"'[{]/.test(value) ? '; text needs straight "quotes"' : '';
    throw new InputError(`line ${error.line}: ${key ? `${key}: ` : ''}${cause}${hint}`);
  }
}

/** Folders and devices named on the command line replace those in the file, and keep any settings that it has for them. */
export function loadSettings(file: string | undefined, dirs: readonly string[] = []): Settings {
  const path = file ?? (existsSync(DEFAULT_SETTINGS_FILE) ? DEFAULT_SETTINGS_FILE : undefined);
  const settings = path === undefined ? parseSettings('') : readSettings(path);
  const realPathOf = resolverNearRoot();
  const { watch, devices } = dirs.length > 0 ? chooseNamed(settings, dirs, realPathOf) : settings;
  const seen = new Set<string>();
  for (const one of [...watch.map(({ dir }) => dir), ...devices.map(({ device }) => device)]) {
    const real = realPathOf(one);
    if (seen.has(real)) throw new InputError(`${path}: ${one} is in two [[watch]] tables; merge them`);
    seen.add(real);
  }
  return { ...settings, watch, devices };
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

function readSettings(path: string): Settings {
  try {
    if (statSync(path).size > MAX_SETTINGS_BYTES) throw new InputError('larger than 1 MiB, so not a settings file');
    return parseSettings(decodeText(readFileSync(path)));
  } catch (error) {
    throw new InputError(causeOf(error).replace(/^/gm, () => `${path}: `));
  }
}
