import { fchmodSync, fchownSync, fstatSync, statSync } from 'node:fs';
import { KIB } from '../model/units.js';
import { onThread } from './libc.js';

const getxattr = onThread<[path: string, name: string, value: Buffer, size: number]>(
  'long getxattr(str, str, void *, size_t)',
);
const fsetxattr = onThread<[fd: number, name: string, value: Buffer, size: number, flags: 0]>(
  'int fsetxattr(int, str, void *, size_t, int)',
);
const fremovexattr = onThread<[fd: number, name: string]>('int fremovexattr(int, str)');

const ACL = 'system.posix_acl_access';
/** XATTR_SIZE_MAX of include/uapi/linux/limits.h. */
const MAX_ACL_BYTES = 64 * KIB;
const SAME_OWNER = -1;

/**
 * Gives an open file the owner, group, mode and ACL of the file at `path`. If the group or ACL cannot be given, only
 * its owner has access.
 */
export function copyPermissions(path: string, fd: number): void {
  const { uid, gid, mode } = statSync(path);
  for (const owner of [SAME_OWNER, uid]) {
    try {
      fchownSync(fd, owner, gid);
    } catch {
      // Only root may give a file away, and only a member may give it to a group.
    }
  }
  // An ACL inherited from the folder may admit users who have no access to the file at `path`.
  fremovexattr(fd, ACL);
  const acl = Buffer.alloc(MAX_ACL_BYTES);
  const aclBytes = getxattr(path, ACL, acl, acl.length);
  const isAlike = fstatSync(fd).gid === gid && (aclBytes <= 0 || fsetxattr(fd, ACL, acl, aclBytes, 0) === 0);
  const wanted = mode & (isAlike ? 0o777 : 0o700);
  // File systems that have one mode for all their files refuse to set any.
  if ((fstatSync(fd).mode & 0o777) !== wanted) fchmodSync(fd, wanted);
}
