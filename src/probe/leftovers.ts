import { existsSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { entries } from '../host/system.js';

/** A process id means something only within its namespace. */
const NAMESPACE_PREFIX = `ssdwatch-${statSync('/proc/self/ns/pid').ino}-`;

/**
 * The name prefix of whatever this process creates outside its own folders, such as scratch folders and tracefs
 * instances. A later process uses it to tell whether the creator is still alive.
 */
export const OWNER_PREFIX = `${NAMESPACE_PREFIX}${process.pid}-`;

export function scratchPrefix(): string {
  return `${tmpdir()}/${OWNER_PREFIX}`;
}

/** What ssdwatch processes that are no longer alive left in a folder. */
export function leftoversIn(folder: string): string[] {
  return entries(folder)
    .filter((name) => name.startsWith(NAMESPACE_PREFIX))
    .filter((name) => !existsSync(`/proc/${Number.parseInt(name.slice(NAMESPACE_PREFIX.length), 10)}`))
    .map((name) => `${folder}/${name}`);
}
