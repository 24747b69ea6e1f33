import { readFileSync } from 'node:fs';
import { pathOfBytes } from '../formats/path-bytes.js';

/**
 * Node decodes the arguments as UTF-8 and replaces invalid bytes, which a file name may contain. This recovers the
 * original bytes from the kernel.
 */
export function exactArguments(argv: readonly string[]): string[] {
  if (!argv.some((argument) => argument.includes('\ufffd'))) return [...argv];
  const exact = readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1);
  // The kernel's list starts with Node's own options, which `argv` lacks, so the two lists are matched from their ends.
  return argv.map((argument, at) => {
    const bytes = Buffer.from(exact.at(at - argv.length) ?? '', 'latin1');
    return bytes.toString() === argument ? pathOfBytes(bytes) : argument;
  });
}
