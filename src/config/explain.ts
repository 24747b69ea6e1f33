import leven from 'leven';
import { z } from 'zod';
import { type KeyPath, originOf, type SettingsFile } from './files.js';
import { settingsSchema } from './settings.js';

interface JsonSchema {
  properties?: Record<string, JsonSchema>;
  items?: JsonSchema;
}

/** No setting lies deeper than `watch.0.track.0`. */
const MAX_KEY_DEPTH = 4;

/** Gives the file and the line at which a key of the merged settings stands. */
export function locatorOf(files: readonly SettingsFile[]): (path: KeyPath) => string {
  const linesByFile = new Map(files.map((file) => [file, firstLines(file.toml)]));
  return (mergedPath) => {
    const { file, path } = originOf(mergedPath, files);
    return `${file?.path ? `${file.path}: ` : ''}line ${lineOf(path, (file && linesByFile.get(file)) ?? new Map())}`;
  };
}

/** One line for each mistake: where it is, which key, and what would be right. */
export function explainIssues(issues: readonly z.core.$ZodIssue[], files: readonly SettingsFile[]): string[] {
  const locate = locatorOf(files);
  const known = keyPathsOf(z.toJSONSchema(settingsSchema, { io: 'input', unrepresentable: 'any' }) as JsonSchema);
  const at = (path: KeyPath): string => `${locate(path)}: ${nameOf(path)}`;
  const unknown = issues.flatMap((issue) =>
    issue.code === 'unrecognized_keys'
      ? issue.keys.map((key) => `${at([...issue.path, key])} is not a setting; ${suggest(key, issue.path, known)}`)
      : [],
  );
  const wrong = issues.flatMap((issue) =>
    issue.code === 'unrecognized_keys' ? [] : `${at(issue.path)} ${issue.message}`,
  );
  return [...unknown, ...wrong].sort(new Intl.Collator('en', { numeric: true }).compare);
}

function nameOf(path: KeyPath): string {
  return path.filter((part) => typeof part === 'string').join('.');
}

function keyPathsOf({ properties = {}, items }: JsonSchema): string[][] {
  if (items) return keyPathsOf(items);
  return Object.entries(properties).flatMap(([key, inner]) => [
    [key],
    ...keyPathsOf(inner).map((rest) => [key, ...rest]),
  ]);
}

function suggest(key: string, table: KeyPath, known: readonly string[][]): string {
  const siblings = known.filter((path) => nameOf(path.slice(0, -1)) === nameOf(table)).map((path) => path.at(-1) ?? '');
  const distance = (sibling: string): number => leven(key.toLowerCase(), sibling);
  if (siblings.includes(`${key}_file`)) return `secrets stay out of this file; use ${key}_file`;
  const closest = siblings.toSorted((a, b) => distance(a) - distance(b))[0];
  if (closest && distance(closest) <= Math.max(2, closest.length / 3)) return `did you mean ${closest}?`;
  const elsewhere = known.find((path) => path.at(-1) === key);
  if (elsewhere?.length === 1) return 'it belongs above the first table';
  if (elsewhere)
    return `it belongs under ${['watch', 'alert'].includes(`${elsewhere[0]}`) ? `[[${elsewhere[0]}]]` : `[${elsewhere[0]}]`}`;
  return `the settings here are ${siblings.join(', ')}`;
}

/** The line that sets `path`, or else the line of its nearest ancestor that appears in the file. */
function lineOf(path: KeyPath, lines: ReadonlyMap<string, number>): number {
  return path.length === 0 ? 1 : (lines.get(JSON.stringify(path)) ?? lineOf(path.slice(0, -1), lines));
}

/**
 * The line on which each key path, in JSON, first appears. The TOML parser keeps no positions, so the text is scanned.
 */
function firstLines(toml: string): Map<string, number> {
  const split = (dotted: string): string[] => dotted.split('.').map((part) => part.trim().replace(/^["']|["']$/g, ''));
  const repeats = new Map<string, number>();
  let table: PropertyKey[] = [];
  const lines = new Map<string, number>();
  for (const [index, line] of toml.split('\n').entries()) {
    const [, double, heading] = /^\s*\[(\[)?([^\]]+)\]/.exec(line) ?? [];
    const [, key] = /^\s*([^#=[]+)=/.exec(line) ?? [];
    if (heading) table = split(heading);
    if (heading && double) {
      const repeat = repeats.get(nameOf(table)) ?? 0;
      repeats.set(nameOf(table), repeat + 1);
      table.push(repeat);
    }
    const here = key ? [...table, ...split(key)] : table;
    for (let depth = 1; depth <= Math.min(here.length, MAX_KEY_DEPTH); depth++) {
      const path = JSON.stringify(here.slice(0, depth));
      if (!lines.has(path)) lines.set(path, index + 1);
    }
  }
  return lines;
}
