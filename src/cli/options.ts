import { realpathSync, statSync } from 'node:fs';
import { parseDurationMs, parseSizeBytes } from '../formats/quantities.js';
import { InputError } from '../model/errors.js';
import { MIB } from '../model/units.js';
import { fromFile } from './input.js';

export function durationOption(flag: string, text: string): number {
  const ms = parseDurationMs(text);
  if (!ms) throw new InputError(`${flag} takes a duration such as 90s, 12h or 14d, not "${text}"`);
  return ms;
}

export function sizeOption(flag: string, text: string, leastMib: number): number {
  const bytes = parseSizeBytes(text) ?? 0;
  if (bytes < leastMib * MIB)
    throw new InputError(`${flag} takes a size of ${leastMib}MiB or more, such as 2GiB, not "${text}"`);
  return bytes;
}

export function realFolder(path: string): Promise<string> {
  return fromFile(path, () => {
    if (!statSync(path).isDirectory()) throw new InputError('not a folder');
    return realpathSync(path);
  });
}

export function countOption(flag: string, text: string, least: number, most: number): number {
  if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InputError(`${flag} takes a whole number from ${least} to ${most}, not "${text}"`);
}

export function choiceOption<const Choice extends string>(
  flag: string,
  text: string,
  choices: readonly Choice[],
): Choice {
  const choice = choices.find((each) => each === text.toLowerCase());
  if (!choice) throw new InputError(`${flag} takes one of ${choices.join(', ')}, not "${text}"`);
  return choice;
}
