import type { FileHandle } from 'node:fs/promises';
import { INODE_FLAG, inodeFlags } from '../host/inode-flags.js';
import { cachedFraction, evict, firstCachedBytes } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import { MIB } from '../model/units.js';
import { InUse, type Target } from './target.js';

/** A reading is `cached` if more than this share of it did not come from the drive. */
export const MAX_CACHED_SHARE = 0.05;
/** Readahead may run this far past the part that is read. */
const READAHEAD_OVERRUN_BYTES = 32 * MIB;
const ALWAYS_DIRECT = ['xfs', 'nfs', 'nfs4', 'ceph'];
const CACHED_ON_EXT4 = INODE_FLAG.encrypted | INODE_FLAG.journalled | INODE_FLAG.verity;

export interface CacheWatch {
  wasInUse: boolean;
  /** After direct reads of `bytes`: whether they may have gone through a cache. What they left in it is dropped. */
  hasAnswered(bytes: number): Promise<boolean>;
}

/** Whether direct reads of this file are known to go past the cache, so that pages which appear meanwhile are another program's. */
export function isAlwaysDirect(file: FileHandle, { mount }: Volume): boolean {
  if (mount.type !== 'ext4') return ALWAYS_DIRECT.includes(mount.type);
  return !mount.options.split(',').includes('data=journal') && !(inodeFlags(file.fd) & CACHED_ON_EXT4);
}

/** Some file systems accept O_DIRECT and ignore it: for all files, or for those that are compressed. */
export function watchCache({ handle, readBytes }: Pick<Target, 'handle' | 'readBytes'>, volume: Volume): CacheWatch {
  const before = cachedFraction(handle, readBytes) ?? 0;
  const wasInUse = before > MAX_CACHED_SHARE;
  return {
    wasInUse,
    async hasAnswered(bytes: number): Promise<boolean> {
      if (volume.cache) return true;
      if (isAlwaysDirect(handle, volume)) return false;
      const hasFilled = ((cachedFraction(handle, readBytes) ?? 0) - before) * readBytes > MAX_CACHED_SHARE * bytes;
      if (hasFilled && before === 0) await evict(handle, readBytes);
      // With no drive to ask, nothing shows that pages which were there already went unused.
      return hasFilled || (wasInUse && volume.disks.length === 0);
    },
  };
}

/**
 * How much to evict after a buffered read of the first `bytes`; ask before it. That takes in what readahead adds, but
 * where the read part was not cached, it stops at a page that was.
 */
export function bytesToEvict(file: FileHandle, bytes: number): number {
  const firstBytes = firstCachedBytes(file, bytes + READAHEAD_OVERRUN_BYTES) ?? 0;
  return firstBytes >= bytes ? firstBytes : bytes + READAHEAD_OVERRUN_BYTES;
}

/**
 * A buffered reading evicts the part that it reads, so none of that may be cached for another program. Pages past it
 * show no use, since readahead that was still in flight escapes an eviction.
 */
export function assertNotInUse({ handle, readBytes }: Target): void {
  const cached = cachedFraction(handle, readBytes);
  if (cached === undefined) throw new InUse('read direct only: only its owner or root can tell whether it is in use');
  if (cached > 0) throw new InUse('read direct only: some of it is cached, so it is in use');
}
