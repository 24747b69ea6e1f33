import { realpathSync, statSync } from 'node:fs';
import { parseDurationMs, parseSizeBytes } from '../formats/quantities.js';
import { parseTime } from '../formats/series-cells.js';
import { InputError } from '../model/errors.js';
import { DAY_MS, MIB } from '../model/units.js';
import { fromFile } from './input.js';

export function durationOption(flag: string, text: string): number {
  const ms = parseDurationMs(text);
  if (!ms) throw new InputError(`${flag} takes a duration such as 90s, 12h or 14d, not "${text}"`);
  return ms;
}

/** Parses a time in any format that a series may use, or a duration, which means that long ago. */
function timeOption(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const agoMs = /\D$/.test(text) ? parseDurationMs(text) : undefined;
  try {
    return agoMs === undefined ? parseTime(text) : Date.now() - agoMs;
  } catch {
    throw new InputError(
      `${flag} takes a time such as 2026-04-03 or 2026-04-03T12:00Z, or a duration such as 7d, not "${text}"`,
    );
  }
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

/** A date without a time in `--to` means the end of that day. */
export function periodOptions({ from, to }: { from?: string; to?: string }): { fromMs?: number; toMs?: number } {
  const period = { fromMs: timeOption('--from', from), toMs: timeOption('--to', to) };
  if (period.toMs && /^\d{4}-\d\d-\d\d$/.test(to ?? '')) period.toMs += DAY_MS - 1;
  if (Number(period.fromMs) > Number(period.toMs)) throw new InputError('--from is later than --to');
  return period;
}
