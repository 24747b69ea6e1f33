import { type BlockEvents, COMPLETED, FAILED, ISSUED, QUEUED } from './block-events.js';

// struct blk_io_trace and blk_io_trace2 and their constants, from include/uapi/linux/blktrace_api.h.
const OFFSET = { sequence: 4, time: 8, sector: 16, bytes: 24 };
const VERSION_7 = { magic: 0x65617407, bytes: 48, action: 28, device: 36, cpu: 40, error: 44, payload: 46 };
/** In version 8 the action field has 64 bits, and its lower 32 mean the same as in version 7. */
const VERSION_8 = { magic: 0x65617408, bytes: 64, action: 32, device: 40, cpu: 44, error: 48, payload: 50 };
const VERSION_8_BIG_ENDIAN = { ...VERSION_8, action: 36 };
const ACTION = { queue: 1, issue: 7, complete: 8 };
const CATEGORY = { write: 1 << 17, passthrough: 1 << 25, notify: 1 << 26, discard: 1 << 29 };
const NOT_A_READ = CATEGORY.write | CATEGORY.passthrough | CATEGORY.discard;

type Layout = typeof VERSION_7;

function layoutAt(view: DataView, at: number, little: boolean): Layout | undefined {
  const magic = view.getUint32(at, little);
  if (magic === VERSION_7.magic) return VERSION_7;
  if (magic === VERSION_8.magic) return little ? VERSION_8 : VERSION_8_BIG_ENDIAN;
  return undefined;
}

export function isBlktrace(start: Uint8Array): boolean {
  if (start.length < 4) return false;
  const view = new DataView(start.buffer, start.byteOffset);
  return [true, false].some((little) => layoutAt(view, 0, little));
}

/** Reads blktrace's binary output, of either byte order. Returns what was wrong with the file, if anything. */
export function parseBlktrace(chunks: Iterable<Uint8Array>, events: BlockEvents): string | undefined {
  const lastSequences = new Map<number, number>();
  // One buffer serves throughout, with the unfinished record of the last chunk at its start.
  let buffer = Buffer.alloc(0);
  let restBytes = 0;
  let position = 0;
  let little: boolean | undefined;
  for (const chunk of chunks) {
    if (buffer.length < restBytes + chunk.length) buffer = Buffer.concat([buffer], 2 * (restBytes + chunk.length));
    buffer.set(chunk, restBytes);
    const bytes = buffer.subarray(0, restBytes + chunk.length);
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let at = 0;
    while (at + VERSION_7.bytes <= bytes.length) {
      little ??= layoutAt(view, 0, true) !== undefined;
      const layout = layoutAt(view, at, little);
      if (!layout) return `is damaged at byte ${position + at}; the rest of it was left out`;
      if (at + layout.bytes > bytes.length) break;
      const end = at + layout.bytes + view.getUint16(at + layout.payload, little);
      if (end > bytes.length) break;
      takeRecord(view, at, layout, little, events, lastSequences);
      at = end;
    }
    position += at;
    restBytes = bytes.copy(buffer, 0, at);
  }
  return restBytes ? `is cut off in the record at byte ${position}` : undefined;
}

function takeRecord(
  view: DataView,
  at: number,
  layout: Layout,
  little: boolean,
  events: BlockEvents,
  lastSequences: Map<number, number>,
): void {
  const action = view.getUint32(at + layout.action, little);
  if (action & CATEGORY.notify) return;

  // Each CPU numbers its events, so a gap is the only sign in the file that some were dropped.
  const device = view.getUint32(at + layout.device, little);
  const stream = (device * 4099 + view.getUint32(at + layout.cpu, little)) & 0x3fffffff;
  const sequence = view.getUint32(at + OFFSET.sequence, little);
  events.dropped += Math.max(0, sequence - 1 - (lastSequences.get(stream) ?? sequence));
  lastSequences.set(stream, sequence);

  const step = action & 0xff;
  const bytes = view.getUint32(at + OFFSET.bytes, little);
  const isOfInterest = step === ACTION.issue || step === ACTION.complete || step === ACTION.queue;
  if (!isOfInterest || action & NOT_A_READ || bytes === 0) return;
  const kind =
    step === ACTION.queue
      ? QUEUED
      : step === ACTION.issue
        ? ISSUED
        : view.getUint16(at + layout.error, little)
          ? FAILED
          : COMPLETED;
  const timeUs = getUint64(view, at + OFFSET.time, little) / 1000;
  events.of(device).add(kind, timeUs, getUint64(view, at + OFFSET.sector, little), bytes);
}

/** Reads a 64-bit integer as a double, since making a BigInt for each event would take most of the parsing time. */
function getUint64(view: DataView, at: number, little: boolean): number {
  return view.getUint32(at + (little ? 4 : 0), little) * 2 ** 32 + view.getUint32(at + (little ? 0 : 4), little);
}
