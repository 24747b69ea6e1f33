import { createHmac } from 'node:crypto';
import { openSync, readSync } from 'node:fs';
import { BLOCK_BYTES } from '../../model/units.js';

// Checks that the reading thread makes on each request: whether its data is blank, its fingerprint, and whether it
// reached a drive. The data itself never leaves that thread.

/** A drive returns all zeros or all ones for space that was trimmed or never written, without reading flash. */
const BLANK_BLOCKS = [0x00, 0xff].map((byte) => Buffer.alloc(BLOCK_BYTES, byte));
/** A request with more than this share of blank blocks is left out, since it returns faster than real data would. */
const MAX_BLANK_SHARE = 1 / 8;

export function isBlank(data: Uint8Array): boolean {
  let blankBytes = 0;
  for (let at = 0; at < data.length; at += BLOCK_BYTES) {
    if (BLANK_BLOCKS.some((blank) => blank.compare(data, at, at + BLOCK_BYTES) === 0)) blankBytes += BLOCK_BYTES;
  }
  return blankBytes > MAX_BLANK_SHARE * data.length;
}

/**
 * A keyed 16-bit hash of a block, with 0 reserved for a blank block. That is enough to detect a change, and too little
 * to reveal the content.
 */
export function fingerprintOf(data: Uint8Array, key: Uint8Array): number {
  return isBlank(data) ? 0 : createHmac('sha256', key).update(data).digest().readUInt16LE() || 1;
}

const text = Buffer.alloc(400);
/** The descriptor of /proc/thread-self/io, which is kept open. Null if the file cannot be read. */
let fd: number | null | undefined;

/** What this thread has asked of the block layer so far, from proc_pid_io(5); NaN if that is unknown. */
export function bytesAskedOfDrives(): number {
  if (fd === null) return Number.NaN;
  try {
    fd ??= openSync('/proc/thread-self/io', 'r');
    return Number(/^read_bytes: (\d+)/m.exec(text.toString('latin1', 0, readSync(fd, text, 0, text.length, 0)))?.[1]);
  } catch {
    fd = null;
    return Number.NaN;
  }
}
