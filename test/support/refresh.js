import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { run } from '../lab/lab.js';
import { MAIN, start } from './cli.js';
import { lab } from './lab.js';

/** XFS_SB_FEAT_INCOMPAT_EXCHRANGE, which Debian 12's tools neither set nor know. */
const EXCHANGE_FEATURE = 1 << 6;

function setExchange({ device }, isOn) {
  const features = Number(
    run('xfs_db', '-r', '-F', '-c', 'sb 0', '-c', 'print features_incompat', device).split('= ')[1],
  );
  const wanted = isOn ? features | EXCHANGE_FEATURE : features & ~EXCHANGE_FEATURE;
  run('xfs_db', '-x', '-c', 'sb 0', '-c', `write -d features_incompat ${wanted}`, device);
}

/** One for each way in which blocks are exchanged. */
export const KINDS = ['ext4', 'ext4 with no journal', 'xfs', 'xfs with exchange'];

/** A lab drive, with `check` to unmount it and have its file system checked. */
export function labOf(kind, mib = 1024) {
  const type = kind.split(' ')[0];
  const drive = lab({ type, mib });
  if (kind !== type) {
    run('umount', drive.dir);
    if (type === 'ext4') run('tune2fs', '-O', '^has_journal', drive.device);
    else setExchange(drive, true);
    drive.mount();
  }
  const remount = (between = () => {}) => {
    run('umount', drive.dir);
    between();
    drive.mount();
  };
  const check = () =>
    remount(() => {
      if (kind === 'xfs with exchange') setExchange(drive, false);
      run(...(type === 'ext4' ? ['e2fsck', '-fn'] : ['xfs_repair', '-n']), drive.device);
    });
  return { ...drive, remount, check };
}

/** All that a refresh must keep. */
export function identityOf(file) {
  const { ino, nlink, uid, gid, mode, size, mtimeNs } = statSync(file, { bigint: true });
  return {
    ino,
    nlink,
    uid,
    gid,
    mode,
    size,
    mtimeNs,
    content: createHash('sha1').update(readFileSync(file)).digest('hex'),
  };
}

/** The rows of filefrag: `[logical, physical, blocks, isUnwritten]`. */
export function blocksOf(file) {
  const rows = run('filefrag', '-s', '-v', file).matchAll(/^ *\d+: *(\d+)\.\. *\d+: *(\d+)\.\. *\d+: *(\d+):(.*)/gm);
  return [...rows].map(([, logical, physical, blocks, rest]) => [+logical, +physical, +blocks, /unwritten/.test(rest)]);
}

/** Resolves once it has said what it will write. */
export async function startRefresh(...args) {
  const running = start(process.execPath, [MAIN, 'refresh', '--json', ...args]);
  while (!running.output.stderr.includes('writing')) {
    const { status, stdout } = await Promise.race([once(running.child.stderr, 'data'), running.ended]);
    if (status !== undefined) throw new Error(`it had nothing to write: ${stdout}`);
  }
  return running;
}
