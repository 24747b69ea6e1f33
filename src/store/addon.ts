import { fileURLToPath } from 'node:url';
import Sqlite from 'better-sqlite3';
import { messageOf } from '../model/errors.js';

/**
 * Checks that SQLite's native addon loads, and returns the fault if not. The addon fits only one major version of Node
 * and is loaded only when a database is opened, so this opens one in memory.
 */
export function addonFault(): { detail: string; remedy: string } | undefined {
  try {
    new Sqlite(':memory:').close();
    return undefined;
  } catch (error) {
    // The loader's message goes on with its own advice or with every path that it tried, and that part is cut off.
    const cause = messageOf(error)
      .replace(/\s+/g, ' ')
      .replace(/\. (Please try|Tried:).*/, '');
    const home = fileURLToPath(new URL('../..', import.meta.url));
    return {
      detail: `Node ${process.version} cannot load SQLite's addon: ${cause}`,
      remedy: `Run "npm rebuild better-sqlite3" in ${home}, or install a package of ssdwatch that was built for this host.`,
    };
  }
}

export function requireAddon(): void {
  const fault = addonFault();
  if (fault) throw new Error(`${fault.detail}\n${fault.remedy}`);
}
