import { isUtf8 } from 'node:buffer';

// A Linux path is bytes, and need not be UTF-8. In a string, each byte that is not part of a UTF-8 character is kept as
// a lone surrogate from U+DC80 to U+DCFF, as Python does (PEP 383), so that the path can be turned back into its bytes.

const ESCAPE_BASE = 0xdc00;
const ESCAPED_BYTE = /(\p{Cs})/u;
const MOST_CHARACTER_BYTES = 4;

export function pathOfBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let path = '';
  for (let at = 0; at < bytes.length; ) {
    let length = 1;
    while (length <= MOST_CHARACTER_BYTES && !isUtf8(bytes.subarray(at, at + length))) length++;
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
