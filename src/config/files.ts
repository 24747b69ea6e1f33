import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { decodeText } from '../formats/text.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import { MIB } from '../model/units.js';

export const DEFAULT_SETTINGS_FILE = '/etc/ssdwatch/config.toml';
const MAX_SETTINGS_BYTES = MIB;
/** The tables that are written in double brackets. Their entries from all the settings files are concatenated. */
const LISTS = ['watch', 'alert'];

type Table = Record<string, unknown>;
export type KeyPath = readonly PropertyKey[];

export interface SettingsFile {
  /** Undefined for text that has no file. */
  path?: string;
  toml: string;
  table: Table;
}

export function parseSettingsFile(toml: string, path?: string): SettingsFile {
  try {
    return { path, toml, table: parse(toml) };
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The parser's own message quotes the lines around, which may hold a webhook's secret address.
    const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    const [, key, value = ''] = /^\s*([\w.-]+)\s*=\s*(.*)/.exec(toml.split('\n')[error.line - 1] ?? '') ?? [];
    const hint = key && /^[^"'[{]/.test(value) ? '; text needs straight "quotes"' : '';
    throw new InputError(`line ${error.line}: ${key ? `${key}: ` : ''}${cause}${hint}`);
  }
}

/**
 * The settings file, and then `conf.d/*.toml` beside it in the order of their names. The default file need not exist.
 */
export function readSettingsFiles(given: string | undefined): SettingsFile[] {
  const main = given ?? DEFAULT_SETTINGS_FILE;
  const first = given !== undefined || existsSync(main) ? [readOne(main)] : [];
  return [...first, ...extraFilesBeside(main).map(readOne)];
}

function readOne(path: string): SettingsFile {
  try {
    if (statSync(path).size > MAX_SETTINGS_BYTES) throw new InputError('larger than 1 MiB, so not a settings file');
    return parseSettingsFile(decodeText(readFileSync(path)), path);
  } catch (error) {
    throw new InputError(`${path}: ${causeOf(error)}`);
  }
}

function extraFilesBeside(main: string): string[] {
  const folder = join(dirname(main), 'conf.d');
  try {
    const names = readdirSync(folder).filter((name) => name.endsWith('.toml') && !name.startsWith('.'));
    // Settings can name a command for root to run, and beside a file in /tmp anyone could make this folder.
    const owners = [0, process.geteuid?.(), statSync(main, { throwIfNoEntry: false })?.uid];
    if (names.length > 0 && !owners.includes(statSync(folder).uid))
      throw new InputError('it must belong to root, to you, or to the owner of the settings file');
    return names.sort().map((name) => join(folder, name));
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? '')) return [];
    throw new InputError(`${folder}: ${causeOf(error)}`);
  }
}

function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/**
 * Merges the settings files. Where two set the same key, the later file wins. A `watch` or `alert` that is not a list
 * is kept as it is, so that validation reports it.
 */
export function merged(files: readonly SettingsFile[]): Table {
  const all = new Map<string, unknown>();
  for (const [key, value] of files.flatMap(({ table }) => Object.entries(table))) {
    const earlier = all.get(key);
    if (earlier === undefined) all.set(key, value);
    else if (!LISTS.includes(key)) all.set(key, isTable(earlier) && isTable(value) ? { ...earlier, ...value } : value);
    else if (Array.isArray(earlier)) all.set(key, Array.isArray(value) ? [...earlier, ...value] : value);
  }
  return Object.fromEntries(all);
}

/** The file from which a key of the merged settings came, and the key's path there. */
export function originOf(
  path: KeyPath,
  files: readonly SettingsFile[],
): { file: SettingsFile | undefined; path: KeyPath } {
  const [top, inner] = [String(path[0]), path[1]];
  const owners = files.filter(({ table }) => top in table);
  if (!LISTS.includes(top)) {
    const setsKey = ({ table }: SettingsFile): boolean => isTable(table[top]) && String(inner) in table[top];
    return { file: owners.findLast(setsKey) ?? owners.at(-1) ?? files[0], path };
  }
  let index = Number(inner);
  for (const file of owners) {
    const list = file.table[top];
    if (!Array.isArray(list)) return { file, path };
    if (index < list.length) return { file, path: [top, index, ...path.slice(2)] };
    index -= list.length;
  }
  return { file: owners[0], path };
}
