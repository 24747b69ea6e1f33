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
  /**
   * Call after direct reads of `bytes`. Returns whether a cache may have answered them. If they filled the page cache
   * and none of the file was cached before, the file is evicted again.
   */
  hasAnswered(bytes: number): Promise<boolean>;
}

/**
 * Whether direct reads of this file are known to go past the cache, so that pages which appear meanwhile are another
 * program's.
 */
export function isAlwaysDirect(file: FileHandle, { mount }: Volume): boolean {
  if (mount.type !== 'ext4') return ALWAYS_DIRECT.includes(mount.type);
  return !mount.options.split(',').includes('data=journal') && !(inodeFlags(file.fd) & CACHED_ON_EXT4);
}

/**
 * Notes how much of a file is cached, in order to tell later whether direct reads went through the page cache. Some
 * file systems accept O_DIRECT and ignore it, for all files or for compressed ones.
 */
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
      // Without a drive's counters, there is no way to show that the reads bypassed pages that were already cached.
      return hasFilled || (wasInUse && volume.disks.length === 0);
    },
  };
}

/**
 * Returns how many bytes to evict after a buffered read of the file's first `bytes`. Call it before the read. The
 * result includes what readahead may add. If the part to be read is not cached now, the result stops at the first
 * cached page beyond it, so that this page stays cached.
 */
export function bytesToEvict(file: FileHandle, bytes: number): number {
  const firstBytes = firstCachedBytes(file, bytes + READAHEAD_OVERRUN_BYTES) ?? 0;
  return firstBytes >= bytes ? firstBytes : bytes + READAHEAD_OVERRUN_BYTES;
}

/**
 * Throws `InUse` if any of the part to be read is cached, since a buffered reading would evict pages that another
 * program uses. Cached pages beyond that part are ignored: they may be ssdwatch's own readahead, which escapes eviction
 * while it is in flight.
 */
export function assertNotInUse({ handle, readBytes }: Target): void {
  const cached = cachedFraction(handle, readBytes);
  if (cached === undefined) throw new InUse('read direct only: only its owner or root can tell whether it is in use');
  if (cached > 0) throw new InUse('read direct only: some of it is cached, so it is in use');
}
