import { InputError } from '../model/errors.js';

/** No tool writes a line this long, so the input is something else. */
export const MAX_LINE_CHARS = 1 << 20;

/** UTF-16 shows in its byte-order mark, or in the zero bytes between ASCII letters. */
function encodingOf([first, second, third, fourth]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0 && third && fourth === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second && third === 0 && fourth)) return 'utf-16be';
  return 'utf-8';
}

/**
 * Decodes UTF-8 or UTF-16 text piece by piece, and turns all line ends into `\n`. Text in a legacy code page is
 * refused, since nothing in it says which code page it uses.
 */
export class SavedText {
  #decoder: InstanceType<typeof TextDecoder> | undefined;
  #lines = 1;
  /** Carriage returns whose line feed may come with the next piece. */
  #held = '';

  /** Decodes the next piece of the file. An empty piece marks the end of the file. */
  decode(bytes: Uint8Array): string {
    const isFirst = !this.#decoder;
    const encoding = this.#decoder?.encoding ?? encodingOf(bytes);
    this.#decoder ??= new TextDecoder(encoding, { fatal: encoding === 'utf-8' });
    if (isFirst && new TextDecoder(encoding).decode(bytes.subarray(0, 4096)).includes('\0'))
      throw new InputError('this is binary data, not UTF-8 or UTF-16 text');
    let raw: string;
    try {
      raw = this.#held + this.#decoder.decode(bytes, { stream: bytes.length > 0 });
    } catch {
      // Finds the line of the first invalid byte. Invalid bytes at the very start are skipped, since they may be the
      // rest of a character that began in the previous piece.
      const [sound = ''] = new TextDecoder()
        .decode(bytes)
        .replace(/^\uFFFD+/, '')
        .split('\uFFFD', 1);
      const line = this.#lines + linesIn(withLineFeeds(this.#held + sound));
      throw new InputError(`line ${line}: the text is not UTF-8 or UTF-16; save the file as UTF-8`);
    }
    this.#held = bytes.length > 0 && raw.endsWith('\r') ? '\r' : '';
    const text = withLineFeeds(raw);
    const whole = this.#held ? text.slice(0, -1) : text;
    this.#lines += linesIn(whole);
    return whole;
  }
}

function withLineFeeds(text: string): string {
  return text.replace(/\r+\n?/g, '\n');
}

/** Counts the line feeds in `text`. */
export function linesIn(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

export function decodeText(bytes: Uint8Array): string {
  const text = new SavedText();
  return text.decode(bytes) + text.decode(new Uint8Array());
}

/** The lines of a stream of any size. */
export function* linesOf(chunks: Iterable<Uint8Array>): Generator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest = '';
  for (const chunk of chunks) {
    decoder ??= new TextDecoder(encodingOf(chunk));
    const lines = (rest + decoder.decode(chunk, { stream: true })).split(/[\r\n]+/);
    rest = lines.pop() ?? '';
    if (rest.length > MAX_LINE_CHARS) throw new InputError('this is not text in lines');
    yield* lines;
  }
  if (rest) yield rest;
}

/**
 * Shows control characters as escapes, so that a file name cannot steer a terminal or forge a line. It shows the
 * bytes of a name that are not UTF-8 likewise.
 */
export function printable(text: string): string {
  return text.replace(
    /[\p{Cc}\uef80-\uefff]/gu,
    (char) => `\\x${(char.charCodeAt(0) & 0xff).toString(16).padStart(2, '0')}`,
  );
}
