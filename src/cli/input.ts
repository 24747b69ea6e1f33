import { createReadStream, existsSync, statSync } from 'node:fs';
import { bytesOfPath, ESCAPED_BYTE } from '../formats/path-bytes.js';
import { decodeText } from '../formats/text.js';
import { causeOf, codeOf, InputError } from '../model/errors.js';
import { formatBytes } from '../model/units.js';

/** Runs `read`, and puts the file's name in front of the message of any error. */
export async function fromFile<T>(path: string, read: () => T | Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (!(error instanceof InputError) && !codeOf(error)) throw error;
    const isMisread = codeOf(error) === 'ENOENT' && ESCAPED_BYTE.test(path) && existsSync(bytesOfPath(path));
    const cause = isMisread ? 'its name is not UTF-8, which this command cannot take; rename it' : causeOf(error);
    throw new InputError(`${path === '-' ? 'standard input' : path}: ${cause}`);
  }
}

export function streamOf(path: string): AsyncIterable<Buffer> {
  return path === '-' ? process.stdin : createReadStream(bytesOfPath(path), { highWaterMark: 1 << 18 });
}

/** The text of a file, or of standard input for `-`. */
export async function readText(path: string, maxBytes: number): Promise<string> {
  const tooLarge = new InputError(`larger than the limit of ${formatBytes(maxBytes)}`);
  if (path !== '-' && statSync(bytesOfPath(path)).size > maxBytes) throw tooLarge;
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of streamOf(path)) {
    bytes += chunk.length;
    if (bytes > maxBytes) throw tooLarge;
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks.splice(0)));
}
