import { isUtf8 } from 'node:buffer';

// A Linux path is bytes, and need not be UTF-8. In a string, each byte that is not part of a UTF-8 character is kept as
// a private-use character from U+EF80 to U+EFFF (the encoding known as OPTU-8). Such a string is valid Unicode, so it
// comes back unchanged from JSON, SQLite, CSV and URLs, and can be turned into the path's bytes again.

const ESCAPE_BASE = 0xef00;
export const ESCAPED_BYTE = /([\uef80-\uefff])/;
const MOST_CHARACTER_BYTES = 4;

export function pathOfBytes(bytes: Buffer): string {
  const isPlain = (some: Buffer): boolean => isUtf8(some) && !ESCAPED_BYTE.test(some.toString());
  if (isPlain(bytes)) return bytes.toString();
  let path = '';
  for (let at = 0; at < bytes.length; ) {
    let length = 1;
    while (length <= MOST_CHARACTER_BYTES && !isPlain(bytes.subarray(at, at + length))) length++;
    const isCharacter = length <= MOST_CHARACTER_BYTES;
    path += isCharacter
      ? bytes.toString('utf8', at, at + length)
      : String.fromCharCode(ESCAPE_BASE + bytes.readUInt8(at));
    at += isCharacter ? length : 1;
  }
  return path;
}

export function bytesOfPath(path: string): Buffer {
  const pieces = path.split(ESCAPED_BYTE);
  return Buffer.concat(
    pieces.map((piece, at) => (at % 2 ? Buffer.of(piece.charCodeAt(0) - ESCAPE_BASE) : Buffer.from(piece))),
  );
}
