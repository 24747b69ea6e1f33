import { type BlockEvents, COMPLETED, FAILED, ISSUED } from './block-events.js';

// struct blk_io_trace and its constants, from include/uapi/linux/blktrace_api.h.
const MAGIC_AND_VERSION = 0x65617407;
const HEADER_BYTES = 48;
const OFFSET = { sequence: 4, time: 8, sector: 16, bytes: 24, action: 28, device: 36, cpu: 40, error: 44, payload: 46 };
const ACTION = { issue: 7, complete: 8 };
const CATEGORY = { write: 1 << 17, passthrough: 1 << 25, notify: 1 << 26, discard: 1 << 29 };
const NOT_A_READ = CATEGORY.write | CATEGORY.passthrough | CATEGORY.discard;

export function isBlktrace(start: Uint8Array): boolean {
  if (start.length < 4) return false;
  const view = new DataView(start.buffer, start.byteOffset);
  return view.getUint32(0, true) === MAGIC_AND_VERSION || view.getUint32(0, false) === MAGIC_AND_VERSION;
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
    while (at + HEADER_BYTES <= bytes.length) {
      little ??= view.getUint32(0, true) === MAGIC_AND_VERSION;
      if (view.getUint32(at, little) !== MAGIC_AND_VERSION) {
        return `is damaged at byte ${position + at}; the rest of it was left out`;
      }
      const end = at + HEADER_BYTES + view.getUint16(at + OFFSET.payload, little);
      if (end > bytes.length) break;
      takeRecord(view, at, little, events, lastSequences);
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
  little: boolean,
  events: BlockEvents,
  lastSequences: Map<number, number>,
): void {
  const action = view.getUint32(at + OFFSET.action, little);
  if (action & CATEGORY.notify) return;

  // Each CPU numbers its events, so a gap is the only sign in the file that some were dropped.
  const device = view.getUint32(at + OFFSET.device, little);
  const stream = (device * 4099 + view.getUint32(at + OFFSET.cpu, little)) & 0x3fffffff;
  const sequence = view.getUint32(at + OFFSET.sequence, little);
  events.dropped += Math.max(0, sequence - 1 - (lastSequences.get(stream) ?? sequence));
  lastSequences.set(stream, sequence);

  const step = action & 0xff;
  const bytes = view.getUint32(at + OFFSET.bytes, little);
  if ((step !== ACTION.issue && step !== ACTION.complete) || action & NOT_A_READ || bytes === 0) return;
  const kind = step === ACTION.issue ? ISSUED : view.getUint16(at + OFFSET.error, little) ? FAILED : COMPLETED;
  const timeUs = getUint64(view, at + OFFSET.time, little) / 1000;
  events.of(device).add(kind, timeUs, getUint64(view, at + OFFSET.sector, little), bytes);
}

/** As a double, since a BigInt for each event would take most of the run. */
function getUint64(view: DataView, at: number, little: boolean): number {
  return view.getUint32(at + (little ? 4 : 0), little) * 2 ** 32 + view.getUint32(at + (little ? 0 : 4), little);
}
