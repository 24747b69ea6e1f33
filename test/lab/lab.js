import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import {
  appendFileSync,
  chmodSync,
  closeSync,
  fsyncSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  rmSync,
  truncateSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';

export const MIB = 2 ** 20;
const LONGEST_HANG_MS = 300_000;
const SOURCE = fileURLToPath(new URL('slowdrive.c', import.meta.url));

export function run(program, ...args) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  return execFileSync(program, args.map(String), { encoding: 'utf8', env, stdio: 'pipe' }).trim();
}

export function writeRandomFile(path, mib, flags = 'w') {
  const fd = openSync(path, flags);
  for (let written = 0; written < mib; written++) writeSync(fd, randomBytes(MIB));
  fsyncSync(fd);
  closeSync(fd);
  return path;
}

/** From filefrag, so that the lab shares no code with what it tests. */
function extentsOf(...paths) {
  const rows = run('filefrag', '-s', '-v', '-b4096', ...paths).matchAll(
    /^ *\d+: *(\d+)\.\. *\d+: *(\d+)\.\. *\d+: *(\d+):/gm,
  );
  return [...rows].map(([, logical, physical, length]) => ({
    logical: logical * 4096,
    physical: physical * 4096,
    length: length * 4096,
  }));
}

const MKFS = {
  ext4: ['mkfs.ext4', '-q', '-b', 4096, '-E', 'nodiscard,lazy_itable_init=0,lazy_journal_init=0'],
  xfs: ['mkfs.xfs', '-q', '-K'],
  btrfs: ['mkfs.btrfs', '-q', '-K'],
};

/** A real block device and file system, on a loop device over `slowdrive.c`, whose slowdowns can be switched on. */
export function startLab({ mib = 3072, type = 'ext4', partitionStartMib = 0 } = {}) {
  const home = mkdtempSync('/var/tmp/ssdwatch-lab-');
  chmodSync(home, 0o755);
  const [dir, fuse] = [`${home}/mnt`, `${home}/fuse`];
  const undo = [() => rmSync(home, { recursive: true })];
  const stop = () => {
    while (undo.length > 0) undo.pop()();
  };
  let [device, volume, isMounted] = [];
  const mount = (...options) => {
    run('mount', ...options, volume, dir);
    isMounted = true;
  };
  const unmount = () => {
    if (isMounted) run('umount', '--lazy', dir);
    isMounted = false;
  };
  try {
    for (const folder of [dir, fuse]) mkdirSync(folder);
    run('cc', '-O2', '-o', `${home}/slowdrive`, SOURCE, ...run('pkg-config', '--cflags', '--libs', 'fuse3').split(' '));
    run(`${home}/slowdrive`, fuse, mib);
    undo.push(() => run('umount', '--lazy', fuse));
    device = volume = run('losetup', '--find', '--show', '--direct-io=on', '--partscan', `${fuse}/disk`);
    undo.push(() => run('losetup', '--detach', device));
    writeFileSync(`/sys/block/${basename(device)}/queue/read_ahead_kb`, '128');
    if (partitionStartMib) {
      run('addpart', device, 1, partitionStartMib * 2048, (mib - partitionStartMib) * 2048);
      volume = `${device}p1`;
    }
    if (type !== 'none') {
      run(...MKFS[type], volume);
      mount();
    }
    undo.push(unmount);
  } catch (error) {
    stop();
    throw error;
  }

  const control = (...words) => appendFileSync(`${fuse}/ctl`, `${words.join(' ')}\n`);
  const release = () => control('hang', 0);
  undo.push(release);
  const onDisk = (physical) => physical + partitionStartMib * MIB;
  const eachPart = (path, fromMib, toMib, act) => {
    for (const { logical, physical, length } of extentsOf(path)) {
      const [from, to] = [Math.max(logical, fromMib * MIB), Math.min(logical + length, toMib * MIB)];
      if (from < to) act(onDisk(physical + from - logical), to - from);
    }
  };
  return {
    dir,
    device,
    stop,
    mount,
    unmount,
    control,
    /** Permanent: every request of the file, or of a part of it, takes longer until it is rewritten. */
    age: (path, extraUs = 200, fromMib = 0, toMib = Number.POSITIVE_INFINITY) =>
      eachPart(path, fromMib, toMib, (at, bytes) => control('slow', at, bytes, extraUs)),
    /** The same for many files, with one look at their extents. */
    ageAll(paths, extraUs) {
      for (let at = 0; at < paths.length; at += 500)
        for (const { physical, length } of extentsOf(...paths.slice(at, at + 500)))
          control('slow', onDisk(physical), length, extraUs);
    },
    /** Permanent, in only that share of the file's requests. */
    weaken: (path, percent = 10, extraUs = 5000) =>
      eachPart(path, 0, Number.POSITIVE_INFINITY, (at, bytes) => control('patchy', at, bytes, percent, extraUs)),
    /** While on, the first read of an aged block is slow and cures it. */
    healOnRead: (isOn = true) => control('heal', Number(isOn)),
    /** Intrinsic: the first 4 MiB of each extent. */
    slowExtentStarts(path, extraUs = 400) {
      for (const { physical, length } of extentsOf(path))
        control('slow', onDisk(physical), Math.min(length, 4 * MIB), extraUs);
    },
    /** Temporal: for the last `lengthS` of every `periodS`, some reads stall. */
    episodes: (periodS, lengthS, { permille = 20, stallUs = 5000 } = {}) =>
      control('stall', periodS * 1000, lengthS * 1000, permille, stallUs),
    fail: (path, fromMib, toMib) => eachPart(path, fromMib, toMib, (at, bytes) => control('fail', at, bytes)),
    /** No read completes until `release`. The limit frees the kernel's readers if the test itself is killed. */
    hang: () => control('hang', LONGEST_HANG_MS),
    release,
    /** Allocates the pieces with a gap after each, and then cuts the gaps out of the file. */
    writeFragmented(path, mib, pieces) {
      const piece = mib / pieces;
      run('fallocate', '--length', `${(piece + 1) * pieces}M`, path);
      for (let gap = pieces - 1; gap > 0; gap--) {
        run('fallocate', '--collapse-range', '--offset', `${gap * (piece + 1) - 1}M`, '--length', '1M', path);
      }
      truncateSync(path, mib * MIB);
      return writeRandomFile(path, mib, 'r+');
    },
    /** Makes each file so many days old. No system call sets a birth time, so this edits the unmounted ext4. */
    backdate(filesAndDays) {
      const commands = filesAndDays.flatMap(([path, days]) =>
        ['crtime', 'mtime'].map(
          (field) => `sif ${path.slice(dir.length)} ${field} @${Math.round(Date.now() / 1000 - days * 86_400)}`,
        ),
      );
      writeFileSync(`${home}/commands`, `${commands.join('\n')}\n`);
      run('umount', dir);
      run('sh', '-c', 'debugfs -w -f "$0" "$1" 2>&1', `${home}/commands`, volume);
      mount();
    },
    evict: (path) => run('dd', `if=${path}`, 'iflag=nocache', 'count=0', 'status=none'),
  };
}

/** Writes random data straight to the device. */
export function fill({ device }, fromMib, mib) {
  run(
    'dd',
    'if=/dev/urandom',
    `of=${device}`,
    'bs=1M',
    `seek=${fromMib}`,
    `count=${mib}`,
    'iflag=fullblock',
    'oflag=direct',
    'status=none',
  );
}
