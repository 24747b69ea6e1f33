import { readFileSync } from 'node:fs';
import { pathOfBytes } from '../formats/path-bytes.js';

/** Node decodes the arguments as UTF-8 and replaces any other bytes, which a file's name may have. The kernel still has them. */
export function exactArguments(argv: readonly string[]): string[] {
  if (!argv.some((argument) => argument.includes('\ufffd'))) return [...argv];
  const exact = readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1);
  // Node's own options come first there and are missing from `argv`, so the two lists are matched from their ends.
  return argv.map((argument, at) => {
    const bytes = Buffer.from(exact.at(at - argv.length) ?? '', 'latin1');
    return bytes.toString() === argument ? pathOfBytes(bytes) : argument;
  });
}
