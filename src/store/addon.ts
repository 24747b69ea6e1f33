import { fileURLToPath } from 'node:url';
import Sqlite from 'better-sqlite3';
import { messageOf } from '../model/errors.js';

/** SQLite's addon fits one major version of Node, and is not loaded until a database is opened. */
export function addonFault(): { detail: string; remedy: string } | undefined {
  try {
    new Sqlite(':memory:').close();
    return undefined;
  } catch (error) {
    // The loaders go on with advice of their own, or with every path that they tried.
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
