import { cachedFraction, evict } from '../host/page-cache.js';
import type { Volume } from '../host/volume.js';
import type { Target } from './target.js';

/** A reading is `cached` if more than this share of it did not come from the drive. */
export const MAX_CACHED_SHARE = 0.05;
/** These go past the cache whenever they accept O_DIRECT, so pages that appear meanwhile are another program's. */
const ALWAYS_DIRECT = ['xfs', 'nfs', 'nfs4', 'ceph'];

export interface CacheWatch {
  wasInUse: boolean;
  /** After direct reads of `bytes`: whether they may have gone through a cache. What they left in it is dropped. */
  hasAnswered(bytes: number): Promise<boolean>;
}

/** Some file systems accept O_DIRECT and ignore it: for all files, or for those that are compressed. */
export function watchCache({ handle, readBytes }: Pick<Target, 'handle' | 'readBytes'>, volume: Volume): CacheWatch {
  const before = cachedFraction(handle, readBytes) ?? 0;
  const wasInUse = before > MAX_CACHED_SHARE;
  return {
    wasInUse,
    async hasAnswered(bytes: number): Promise<boolean> {
      if (volume.cache) return true;
      if (ALWAYS_DIRECT.includes(volume.mount.type)) return false;
      const hasFilled = ((cachedFraction(handle, readBytes) ?? 0) - before) * readBytes > MAX_CACHED_SHARE * bytes;
      if (hasFilled && before === 0) await evict(handle, readBytes);
      // With no drive to ask, nothing shows that pages which were there already went unused.
      return hasFilled || (wasInUse && volume.disks.length === 0);
    },
  };
}
