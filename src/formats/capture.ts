import { isBlktrace, parseBlktrace } from './blktrace.js';
import type { BlockEvents } from './block-events.js';
import { linesOf } from './text.js';
import { parseTraceText } from './trace-text.js';

/**
 * Adds one file of a capture to `events`, whatever its format. An empty file is an idle CPU's.
 * Returns what was wrong with the file, if anything.
 */
export function parseCapture(chunks: IterableIterator<Uint8Array>, events: BlockEvents): string | undefined {
  const first = chunks.next();
  if (first.done) return undefined;
  const whole = prepend(first.value, chunks);
  const isBinary = isBlktrace(first.value);
  events.files[isBinary ? 'binary' : 'text']++;
  return isBinary ? parseBlktrace(whole, events) : parseTraceText(linesOf(whole), events);
}

function* prepend<T>(first: T, rest: Iterable<T>): Generator<T> {
  yield first;
  yield* rest;
}
