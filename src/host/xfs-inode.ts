import { fstatSync } from 'node:fs';
import koffi from 'koffi';
import { checked, ioctlNow, onThread } from './libc.js';

// How XFS lays out an inode, which decides whether it will swap two files' blocks.

const fsetxattr = onThread<[fd: number, name: string, value: null, size: 0, flags: 0]>(
  'int fsetxattr(int, str, void *, size_t, int)',
);
const fremovexattr = onThread<[fd: number, name: string]>('int fremovexattr(int, str)');

// include/uapi/linux/fs.h, and xfs_fs.h and xfs_format.h in fs/xfs/libxfs, on 64-bit machines.
const FSXATTR = { get: 0x801c581f, set: 0x401c5820, bytes: 28, extents: 8, cowExtentSize: 16 };
const XFLAG = { realtimeAndExtentSize: 0x801, preallocated: 0x2, hasAttributes: 0x80000000 };
const GEOMETRY = { request: 0x8100587e, requestBefore52: 0x8070587c, bytes: 256, inodeBytes: 24, flags: 92 };
const FEATURE = { version5: 1 << 15, reverseMap: 1 << 19, exchange: 1 << 24 };
const BULKSTAT = { request: 0xc0205866, statBytes: 136, forkOffset: 114 };
const INODE_CORE_BYTES = { version4: 100, version5: 176 };
const EXTENT_RECORD_BYTES = 16;
/** Where the attribute fork begins unless its attributes call for another place. */
const USUAL_FORK_OFFSET_BYTES = 192;
/** Sizes of extended attributes stored in the inode: their header, and one with a five-character name and no value. */
const ATTRIBUTE_BYTES = { header: 4, each: 8 };

function attributesOf(fd: number): Buffer {
  const attributes = Buffer.alloc(FSXATTR.bytes);
  checked(ioctlNow(fd, FSXATTR.get, attributes));
  return attributes;
}

function geometryOf(fd: number): { features: number; forksBytes: number } {
  const geometry = Buffer.alloc(GEOMETRY.bytes);
  // Kernels before 5.2 know only a shorter form, with the same beginning.
  if (ioctlNow(fd, GEOMETRY.request, geometry) < 0) checked(ioctlNow(fd, GEOMETRY.requestBefore52, geometry));
  const features = geometry.readUInt32LE(GEOMETRY.flags);
  const coreBytes = features & FEATURE.version5 ? INODE_CORE_BYTES.version5 : INODE_CORE_BYTES.version4;
  return { features, forksBytes: geometry.readUInt32LE(GEOMETRY.inodeBytes) - coreBytes };
}

export function hasFeature(fd: number, feature: 'reverseMap' | 'exchange'): boolean {
  return (geometryOf(fd).features & FEATURE[feature]) !== 0;
}

export function extentCount(fd: number): number {
  return attributesOf(fd).readUInt32LE(FSXATTR.extents);
}

/**
 * Whether a program asked for space to be preallocated to this file. XFS's speculative preallocation does not count.
 */
export function wasPreallocated(fd: number): boolean {
  return (attributesOf(fd).readUInt32LE() & XFLAG.preallocated) !== 0;
}

/**
 * Gives the donor the file's project, realtime flag and extent size hint. A new donor inherits those of its folder, and
 * an inherited hint would make XFS allocate blocks where the file has holes.
 */
export function copyAllocationHints(fd: number, donorFd: number): void {
  const hints = attributesOf(fd);
  hints.writeUInt32LE(hints.readUInt32LE() & XFLAG.realtimeAndExtentSize);
  hints.fill(0, FSXATTR.cowExtentSize);
  checked(ioctlNow(donorFd, FSXATTR.set, hints));
}

/** Where the attribute fork begins, or 0 if there is none. Undefined without CAP_SYS_ADMIN. */
export function forkOffsetBytes(fd: number): number | undefined {
  const memory = Buffer.alloc(8 + BULKSTAT.statBytes);
  memory.writeBigUInt64LE(fstatSync(fd, { bigint: true }).ino);
  const address = koffi.address(memory);
  const request = Buffer.from(BigUint64Array.of(address, 1n, address + 8n, 0n).buffer);
  return ioctlNow(fd, BULKSTAT.request, request) < 0 ? undefined : memory.readUInt16LE(8 + BULKSTAT.forkOffset);
}

/**
 * How many extents the inode itself can hold. With more, XFS keeps them in a tree. Without CAP_SYS_ADMIN it is a guess.
 */
export function extentsInInode(fd: number): number {
  const guessBytes = attributesOf(fd).readUInt32LE() & XFLAG.hasAttributes ? USUAL_FORK_OFFSET_BYTES : 0;
  return Math.floor(((forkOffsetBytes(fd) ?? guessBytes) || geometryOf(fd).forksBytes) / EXTENT_RECORD_BYTES);
}

/**
 * Tries to make an empty file's inode hold exactly `extents` extents. It removes any ACL, and then fills the spare
 * space in the inode with dummy extended attributes.
 */
export function setExtentsInInode(fd: number, extents: number): void {
  // An ACL inherited from the folder takes up space in the inode, and only root can find out how much.
  fremovexattr(fd, 'system.posix_acl_access');
  const spareBytes = geometryOf(fd).forksBytes - ATTRIBUTE_BYTES.header - extents * EXTENT_RECORD_BYTES;
  const isMeasured = forkOffsetBytes(fd) !== undefined;
  const mostAttributes = extentsInInode(fd) > extents ? Math.floor(spareBytes / ATTRIBUTE_BYTES.each) : 0;
  for (let count = 0; count < mostAttributes && (!isMeasured || extentsInInode(fd) > extents); count++)
    checked(fsetxattr(fd, `user.${String(count).padStart(5, '0')}`, null, 0, 0));
}
