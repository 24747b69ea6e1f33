import { Buffer } from 'node:buffer';
import { InputError } from '../model/errors.js';
import { isBlktrace, parseBlktrace } from './blktrace.js';
import type { BlockEvents } from './block-events.js';
import { linesOf } from './text.js';
import { parseTraceText } from './trace-text.js';

const unpackWith = (command: string): string =>
  `it is compressed; unpack it first, or run: ${command} FILE | ssdwatch trace -`;

/**
 * Formats that must be converted first: a pattern for the file's first bytes in hexadecimal, and the advice to print.
 */
const TO_CONVERT: [magic: RegExp, remedy: string][] = [
  [/^170844/, "this is trace-cmd's own format; run: trace-cmd report -t FILE | ssdwatch trace -"],
  [/^50455246494c4532/, "this is perf's own format; run: perf script --ns -i FILE | ssdwatch trace -"],
  [
    /^c11ffcc1/,
    'this is a trace of LTTng, which cannot be read here; capture the reads with blktrace, trace-cmd or perf',
  ],
  [/^1f8b/, unpackWith('zcat')],
  [/^fd377a585a00/, unpackWith('xzcat')],
  [/^28b52ffd/, unpackWith('zstdcat')],
  [/^425a683[1-9]/, unpackWith('bzcat')],
  [/^504b0304|^.{514}7573746172/, 'it is an archive; unpack it with tar or unzip, and give the files in it'],
];

/**
 * Adds one file of a capture to `events`, whatever its format. An empty file is accepted, since blktrace writes one for
 * an idle CPU. Returns what was wrong with the file, if anything.
 */
export function parseCapture(chunks: IterableIterator<Uint8Array>, events: BlockEvents): string | undefined {
  const first = chunks.next();
  if (first.done) return undefined;
  const [, remedy] =
    TO_CONVERT.find(([magic]) => magic.test(Buffer.from(first.value.subarray(0, 262)).toString('hex'))) ?? [];
  if (remedy) throw new InputError(remedy);
  const whole = prepend(first.value, chunks);
  const isBinary = isBlktrace(first.value);
  events.files[isBinary ? 'binary' : 'text']++;
  return isBinary ? parseBlktrace(whole, events) : parseTraceText(linesOf(whole), events);
}

function* prepend<T>(first: T, rest: Iterable<T>): Generator<T> {
  yield first;
  yield* rest;
}
