import type { FileHandle } from 'node:fs/promises';
import { constants } from 'node:os';
import { type Extent, normalizeExtents } from '../model/extent.js';
import { errorOf, ioctl } from './libc.js';

// struct fiemap and struct fiemap_extent, from Documentation/filesystems/fiemap.rst.
const FS_IOC_FIEMAP = 0xc020660b;
const HEADER = { bytes: 32, start: 0, length: 8, flags: 16, mapped: 20, capacity: 24 };
const FIEMAP_FLAG_SYNC = 1;
const ENTRY = { bytes: 56, logical: 0, physical: 8, length: 16, flags: 40 };
const FLAG = {
  last: 0x1,
  unknown: 0x2,
  delalloc: 0x4,
  encoded: 0x8,
  encrypted: 0x80,
  inline: 0x200,
  unwritten: 0x800,
  shared: 0x2000,
};
const WITHOUT_DATA = FLAG.unknown | FLAG.delalloc | FLAG.inline | FLAG.unwritten;
const ENTRIES_PER_CALL = 256;
const PARTS = 16;

interface Layout {
  extents: Extent[];
  /** The extents that are not compressed. Compressed data is read through the page cache even with O_DIRECT. */
  plain: Extent[];
  /** Extents that are preallocated and hold no data yet. */
  unwritten: Extent[];
  isShared: boolean;
  /** True if the file has delayed-allocation or unwritten extents, whose data may be only in memory so far. */
  hasUnplacedData: boolean;
}

/**
 * Writes a file's dirty pages to the drive and waits for them, where the file system can map extents. Use this on a
 * user's file and never `fsync`, which would collect an error of write-back that the file's owner has yet to be told
 * of.
 */
export async function writeBack(file: { fd: number }): Promise<void> {
  const request = Buffer.alloc(HEADER.bytes);
  request.writeBigUInt64LE(1n, HEADER.length);
  request.writeUInt32LE(FIEMAP_FLAG_SYNC, HEADER.flags);
  const errno = -(await ioctl(file.fd, FS_IOC_FIEMAP, request));
  if (errno === constants.errno.EIO || errno === constants.errno.ENOSPC) throw errorOf(errno);
}

/** The extents that hold a file's first `bytes`; undefined where the file system does not tell. */
export async function readExtents(file: FileHandle, bytes: number): Promise<Extent[] | undefined> {
  return (await readLayout(file, bytes))?.extents;
}

/**
 * Maps the file's extents from offset `fromBytes` up to offset `bytes` with FIEMAP. Undefined if the ioctl fails.
 * `mostPerPart` limits the work on a very fragmented file: once a sixteenth of the file has given about that many
 * extents, the rest of that sixteenth is skipped. Mapping resumes at the fraction `phase` of the next sixteenth.
 */
export async function readLayout(
  file: FileHandle,
  bytes: number,
  { fromBytes = 0, mostPerPart = Number.POSITIVE_INFINITY, phase = 0 } = {},
): Promise<Layout | undefined> {
  const [extents, plain, unwritten]: [Extent[], Extent[], Extent[]] = [[], [], []];
  let [isShared, hasUnplacedData, part, inPart] = [false, false, 0, 0];
  const partBytes = Math.ceil(bytes / PARTS);
  const map = Buffer.alloc(HEADER.bytes + ENTRY.bytes * ENTRIES_PER_CALL);
  const numberAt = (offset: number): number => Number(map.readBigUInt64LE(offset));
  for (let start = fromBytes; start < bytes; ) {
    map.fill(0);
    map.writeBigUInt64LE(BigInt(start), HEADER.start);
    map.writeBigUInt64LE(BigInt(bytes - start), HEADER.length);
    map.writeUInt32LE(ENTRIES_PER_CALL, HEADER.capacity);
    if ((await ioctl(file.fd, FS_IOC_FIEMAP, map)) !== 0) return undefined;
    const count = map.readUInt32LE(HEADER.mapped);
    if (count === 0) break;
    for (let at = HEADER.bytes; at < HEADER.bytes + count * ENTRY.bytes; at += ENTRY.bytes) {
      const flags = map.readUInt32LE(at + ENTRY.flags);
      const skippedBytes = Math.max(0, fromBytes - numberAt(at + ENTRY.logical));
      const extent = {
        logicalBytes: numberAt(at + ENTRY.logical) + skippedBytes,
        physicalBytes: numberAt(at + ENTRY.physical) + skippedBytes,
        lengthBytes: numberAt(at + ENTRY.length) - skippedBytes,
      };
      if (!(flags & WITHOUT_DATA)) extents.push(extent);
      if (!(flags & WITHOUT_DATA) && (flags & (FLAG.encoded | FLAG.encrypted)) !== FLAG.encoded) plain.push(extent);
      if (flags & FLAG.unwritten) unwritten.push(extent);
      isShared ||= (flags & FLAG.shared) !== 0;
      hasUnplacedData ||= (flags & (FLAG.delalloc | FLAG.unwritten)) !== 0;
      start = flags & FLAG.last ? bytes : extent.logicalBytes + extent.lengthBytes;
    }
    [part, inPart] = [Math.floor(start / partBytes), Math.floor(start / partBytes) === part ? inPart + count : 0];
    if (inPart >= mostPerPart) start = Math.floor((part + 1 + phase) * partBytes);
  }
  return {
    extents: normalizeExtents(extents, bytes),
    plain: normalizeExtents(plain, bytes),
    unwritten: normalizeExtents(unwritten, bytes),
    isShared,
    hasUnplacedData,
  };
}
