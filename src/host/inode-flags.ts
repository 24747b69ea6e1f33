import { ioctlNow as ioctl } from './libc.js';

// include/uapi/linux/fs.h, on 64-bit machines.
const FS_IOC = { getFlags: 0x80086601, setFlags: 0x40086602 };

/** The inode flags, as described in chattr(1). */
export const INODE_FLAG = {
  synchronous: 0x8,
  immutable: 0x10,
  appendOnly: 0x20,
  encrypted: 0x800,
  journalled: 0x4000,
  extents: 0x80000,
  verity: 0x100000,
  dax: 0x2000000,
};

export function inodeFlags(fd: number): number {
  const flags = Buffer.alloc(8);
  return ioctl(fd, FS_IOC.getFlags, flags) === 0 ? flags.readUInt32LE() : 0;
}

/** Returns whether the file system accepted the flags. */
export function setInodeFlags(fd: number, flags: number): boolean {
  const request = Buffer.alloc(8);
  request.writeUInt32LE(flags);
  return ioctl(fd, FS_IOC.setFlags, request) === 0;
}
