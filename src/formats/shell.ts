import { bytesOfPath } from './path-bytes.js';

/**
 * Control characters, marks that reorder text, and bytes that are not UTF-8 would not survive being shown and copied.
 */
const INVISIBLE = /[\p{Cc}\p{Cf}\p{Co}\p{Zl}\p{Zp}]/u;

/** Quotes a word for the shell. Characters in `unsafe` are escaped too, for output in which they would be markup. */
function quoted(word: string, unsafe: string): string {
  const mustEscape = (char: string): boolean => INVISIBLE.test(char) || unsafe.includes(char);
  const chars = [...word];
  if (/^[\w./+,:@-]+$/.test(word)) return word;
  if (!chars.some(mustEscape)) return `'${word.replaceAll("'", `'"'"'`)}'`;
  const asHex = (char: string): string => bytesOfPath(char).toString('hex').replace(/../g, '\\x$&');
  return `$'${chars.map((char) => (mustEscape(char) || "'\\".includes(char) ? asHex(char) : char)).join('')}'`;
}

/** One line that bash and zsh split into these words. */
export function commandLine(words: readonly string[], unsafe = ''): string {
  return words.map((word) => quoted(word, unsafe)).join(' ');
}
