import { GIB } from '../../model/units.js';
import { latinHypercubeOf } from '../../stats/design.js';
import type { Random } from '../../stats/random.js';
import type { FileSystemType, Format } from '../scratch-fs.js';

export type Levels = { fs: FileSystemType } & Record<string, string | number>;

const ATIME = ['relatime', 'noatime'];
const BLOCK_BYTES = [1024, 2048, 4096];

/**
 * The factors of Table 2 in Cao et al., FAST '17, without the I/O scheduler and the device, since these runs always use
 * a loop device.
 */
export const FACTORS: Record<FileSystemType, Record<string, readonly (string | number)[]>> = {
  ext4: {
    block_bytes: BLOCK_BYTES,
    inode_bytes: [128, 512, 2048, 4096],
    journal: ['journal', 'ordered', 'writeback'],
    atime: ATIME,
  },
  xfs: { block_bytes: BLOCK_BYTES, inode_bytes: [512, 1024, 2048], allocation_groups: [8, 32, 128, 512], atime: ATIME },
  btrfs: { node_bytes: [4096, 16_384, 65_536], data: ['nodatacow', 'nodatasum', 'defaults'], atime: ATIME },
};

/** Samples configurations by Latin hypercube. The inode size is capped at the block size, or at half of it on XFS. */
export function sampleConfigurations(fs: FileSystemType, count: number, random: Random): Levels[] {
  return latinHypercubeOf(FACTORS[fs], count, random).map((levels) => {
    const mostBytes = Number(levels.block_bytes) / (fs === 'xfs' ? 2 : 1);
    return { fs, ...levels, ...(Number(levels.inode_bytes) > mostBytes && { inode_bytes: mostBytes }) };
  });
}

/**
 * The mkfs and mount options for a configuration. `hashSeed` is for ext4 only; without it, mkfs picks a random seed.
 */
export function formatOf(levels: Levels, { isLazy, hashSeed }: { isLazy: boolean; hashSeed?: string }): Format {
  const { fs, block_bytes: block, inode_bytes: inode, atime } = levels;
  const common = { type: fs, bytes: 4 * GIB, roomBytes: GIB };
  if (fs === 'btrfs')
    return { ...common, mkfs: ['-q', '-K', '-n', `${levels.node_bytes}`], mount: `${atime},${levels.data}` };
  if (fs === 'xfs') {
    const mkfs = [
      '-q',
      '-K',
      '-b',
      `size=${block}`,
      '-i',
      `size=${inode}`,
      '-d',
      `agcount=${levels.allocation_groups}`,
    ];
    // The XFS image is larger, since each allocation group must have room for the log.
    return { ...common, bytes: 64 * GIB, mkfs, mount: `${atime}` };
  }
  const lazy = ['itable', 'journal'].map((what) => `lazy_${what}_init=${Number(isLazy)}`);
  const extended = ['nodiscard', ...lazy, ...(hashSeed ? [`hash_seed=${hashSeed}`] : [])];
  return {
    ...common,
    mkfs: ['-q', '-F', '-b', `${block}`, '-I', `${inode}`, '-N', '65536', '-E', extended.join()],
    mount: `${atime},data=${levels.journal}`,
  };
}
