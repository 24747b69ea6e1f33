import { constants } from 'node:fs';
import { constants as system } from 'node:os';
import koffi from 'koffi';
import { checked, ioctlNow as ioctl, lastErrno, onThread } from './libc.js';

// The calls with which file systems let a defragmenter exchange a file's blocks for those of a donor.

const fallocate = onThread<[fd: number, mode: number, offset: number, length: number]>(
  'int fallocate(int, int, int64_t, int64_t)',
);
const fgetxattr = onThread<[fd: number, name: string, value: null, size: 0]>(
  'long fgetxattr(int, str, void *, size_t)',
);

// include/uapi/linux/falloc.h and ext4.h, and fs/xfs/libxfs/xfs_fs.h, on 64-bit machines.
const FALLOC_FL_KEEP_SIZE = 1;
const MOVE_EXT = { request: 0xc028660f, bytes: 40, donor: 4, start: 8, donorStart: 16, length: 24, moved: 32 };
const SWAPEXT = { request: 0xc0c0586d, bytes: 192, target: 8, donor: 16, length: 32, mtime: 112, ctime: 128 };
const COMMIT = { start: 0x80585882, commit: 0x40585883, bytes: 88, donorOffset: 8, offset: 16, length: 24 };
const HANDLE = { get: 0xc038586a, open: 0xc038586b, bytes: 56, flags: 16, in: 24, inBytes: 32, out: 40, outBytes: 48 };
const XFS_HANDLE_BYTES = 24;

function structOf(bytes: number, fields: [offset: number, value: number | bigint][]): Buffer {
  const struct = Buffer.alloc(bytes);
  for (const [offset, value] of fields) struct.writeBigUInt64LE(BigInt(value), offset);
  return struct;
}

export function hasCapabilities(fd: number): boolean {
  return fgetxattr(fd, 'security.capability', null, 0) >= 0;
}

export function reserve(fd: number, offsetBytes: number, bytes: number): void {
  checked(fallocate(fd, FALLOC_FL_KEEP_SIZE, offsetBytes, bytes));
}

/**
 * Calls EXT4_IOC_MOVE_EXT, with which ext4 copies these blocks to the donor's and exchanges them, page by page under
 * its own locks. The call stops at a page that is not written back yet. Returns how many blocks were moved.
 */
export function moveExtents(fd: number, donorFd: number, startBlock: number, blocks: number): number {
  const request = structOf(MOVE_EXT.bytes, [
    [MOVE_EXT.start, startBlock],
    [MOVE_EXT.donorStart, startBlock],
    [MOVE_EXT.length, blocks],
  ]);
  request.writeUInt32LE(donorFd, MOVE_EXT.donor);
  const result = ioctl(fd, MOVE_EXT.request, request);
  if (result < 0 && lastErrno() === system.errno.EBUSY) return Number(request.readBigUInt64LE(MOVE_EXT.moved));
  checked(result);
  return blocks;
}

/**
 * Exchanges all the blocks of two files at once with XFS_IOC_SWAPEXT. It fails with EBUSY unless `fd` still has the
 * modification and change times in `was`.
 */
export function swapExtents(
  fd: number,
  donorFd: number,
  was: { size: bigint; mtimeNs: bigint; ctimeNs: bigint },
): void {
  const timeAt = (offset: number, ns: bigint): [number, bigint][] => {
    const rest = ((ns % 1_000_000_000n) + 1_000_000_000n) % 1_000_000_000n;
    return [
      [offset, BigInt.asUintN(64, (ns - rest) / 1_000_000_000n)],
      [offset + 8, rest],
    ];
  };
  const request = structOf(SWAPEXT.bytes, [
    [SWAPEXT.target, fd],
    [SWAPEXT.donor, donorFd],
    [SWAPEXT.length, was.size],
    ...timeAt(SWAPEXT.mtime, was.mtimeNs),
    ...timeAt(SWAPEXT.ctime, was.ctimeNs),
  ]);
  checked(ioctl(fd, SWAPEXT.request, request));
}

/** Whether the kernel supports XFS_IOC_START_COMMIT on this file, which `startCommit` needs. */
export function canCommitRanges(fd: number): boolean {
  return ioctl(fd, COMMIT.start, Buffer.alloc(COMMIT.bytes)) === 0;
}

/**
 * Records the file's state with XFS_IOC_START_COMMIT, and returns a function that exchanges this range with the same
 * range of a donor. That function fails with EBUSY if the file has changed in between.
 */
export function startCommit(fd: number, offsetBytes: number, bytes: number): (donorFd: number) => void {
  const request = Buffer.alloc(COMMIT.bytes);
  checked(ioctl(fd, COMMIT.start, request));
  return (donorFd) => {
    request.writeInt32LE(donorFd);
    for (const at of [COMMIT.donorOffset, COMMIT.offset]) request.writeBigUInt64LE(BigInt(offsetBytes), at);
    request.writeBigUInt64LE(BigInt(bytes), COMMIT.length);
    checked(ioctl(fd, COMMIT.commit, request));
  };
}

/** Opens a file of XFS again so that an exchange leaves its times alone, as xfsdump does. It needs CAP_SYS_ADMIN. */
export function openKeepingTimes(fd: number, folderFd: number): number {
  const handle = Buffer.alloc(2 * XFS_HANDLE_BYTES);
  const address = koffi.address(handle);
  const request = structOf(HANDLE.bytes, [
    [0, fd],
    [HANDLE.flags, constants.O_RDWR],
    [HANDLE.in, address],
    [HANDLE.inBytes, XFS_HANDLE_BYTES],
    [HANDLE.out, address],
    [HANDLE.outBytes, address + BigInt(XFS_HANDLE_BYTES)],
  ]);
  checked(ioctl(fd, HANDLE.get, request));
  const reopened = checked(ioctl(folderFd, HANDLE.open, request));
  // `request` holds only the address of `handle`. Using `handle` here keeps it from being garbage-collected before the
  // ioctls are done.
  handle.fill(0);
  return reopened;
}
