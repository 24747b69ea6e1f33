import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { onTestFinished } from 'vitest';
import { run } from '../lab/lab.js';
import { MAIN, ssdwatch, start, withOwnState } from './cli.js';
import { lab } from './lab.js';
import { scratch } from './scratch.js';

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

/** Adds `remount`, and `check` to unmount a drive and have its file system checked. */
function checkable(kind, drive) {
  const remount = (between = () => {}) => {
    run('umount', drive.dir);
    between();
    drive.mount();
  };
  if (kind === 'ext4 with no journal') remount(() => run('tune2fs', '-O', '^has_journal', drive.device));
  if (kind === 'xfs with exchange') remount(() => setExchange(drive, true));
  const check = () =>
    remount(() => {
      if (kind === 'xfs with exchange') setExchange(drive, false);
      run(...(kind.startsWith('ext4') ? ['e2fsck', '-fn'] : ['xfs_repair', '-n']), drive.device);
    });
  return { ...drive, remount, check };
}

export function labOf(kind, mib = 1024) {
  return checkable(kind, lab({ type: kind.split(' ')[0], mib }));
}

const MKFS_OPTIONS = {
  'ext4 with fast_commit': ['-O', 'fast_commit'],
  'ext4 with bigalloc': ['-O', 'bigalloc', '-C', '65536'],
  'xfs without a reverse map': ['-m', 'rmapbt=0'],
  'xfs with a reverse map': ['-m', 'rmapbt=1'],
};

/** A file system on a plain loop device, which is quicker than the lab's. Its image is in `home`. */
export function imageOf(kind, { mib = 512, home = scratch() } = {}) {
  const [type, dir] = [kind.split(' ')[0], scratch()];
  run('truncate', `--size=${mib}M`, `${home}/image`);
  const device = run('losetup', '--find', '--show', `${home}/image`);
  onTestFinished(() => run('sh', '-c', 'umount --lazy "$0"; losetup --detach "$1"', dir, device));
  run(`mkfs.${type}`, '-q', ...(type === 'ext4' ? ['-b', '4096'] : []), ...(MKFS_OPTIONS[kind] ?? []), device);
  const mount = () => run('mount', '-o', /data=\w+/.exec(kind)?.[0] ?? 'defaults', device, dir);
  mount();
  return checkable(kind, { dir, device, mount });
}

/** All that a refresh must keep. */
export function identityOf(file) {
  const { ino, nlink, uid, gid, mode, size, mtimeNs, ctimeNs } = statSync(file, { bigint: true });
  return {
    ino,
    nlink,
    uid,
    gid,
    mode,
    size,
    mtimeNs,
    ctimeNs,
    content: createHash('sha1').update(readFileSync(file)).digest('hex'),
  };
}

/** The rows of filefrag: `[logical, physical, blocks, isUnwritten]`. */
export function blocksOf(file) {
  const rows = run('filefrag', '-s', '-v', file).matchAll(/^ *\d+: *(\d+)\.\. *\d+: *(\d+)\.\. *\d+: *(\d+):(.*)/gm);
  return [...rows].map(([, logical, physical, blocks, rest]) => [+logical, +physical, +blocks, /unwritten/.test(rest)]);
}

/** Moves the files at full speed without measuring them, and gives the result for each. `paths` may hold options. */
export async function refreshAll(paths, options) {
  const { stdout, stderr } = await ssdwatch(['refresh', '--json', '--all', '--rate', '4GiB', ...paths], options);
  if (!stdout) throw new Error(stderr);
  return JSON.parse(stdout).files;
}

export function writtenMib({ device }) {
  return (
    readFileSync(`/sys/block/${basename(device)}/stat`, 'utf8')
      .trim()
      .split(/ +/)[6] / 2048
  );
}

/** Resolves once it has said what it will write. */
export async function startRefresh(...args) {
  const running = start(process.execPath, [MAIN, ...withOwnState(['refresh', '--json', ...args])]);
  while (!running.output.stderr.includes(': writing')) {
    const { status, stdout } = await Promise.race([once(running.child.stderr, 'data'), running.ended]);
    if (status !== undefined) throw new Error(`it had nothing to write: ${stdout}`);
  }
  return running;
}
