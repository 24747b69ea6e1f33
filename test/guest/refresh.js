// Runs in the guest, as one process, since starting Node is slow under emulation.
import { mkdirSync } from 'node:fs';
import { run } from '../lab/lab.js';
import { cutPowerDuringRefresh, refreshHere } from '../lab/power-cuts.js';

const [device, dir] = [process.argv[2], '/srv/cut'];
const MKFS = {
  ext4: ['mkfs.ext4', '-q', '-F', '-b', 4096, device, '256M'],
  'ext4 with fast_commit': ['mkfs.ext4', '-q', '-F', '-b', 4096, '-O', 'fast_commit', device, '256M'],
  xfs: ['mkfs.xfs', '-q', '-f', device],
};
const results = {};

for (const name of ['snapshot', 'thin', 'quota']) {
  const files = [`/srv/${name}/large`, `/srv/${name}/small`];
  results[name] = [await refreshHere(files, { dryRun: true }), await refreshHere(files)];
}

mkdirSync(dir);
for (const [kind, mkfs] of Object.entries(MKFS)) {
  const remount = () => run('sh', '-c', 'umount "$1" && mount "$0" "$1"', device, dir);
  run(...mkfs);
  run('mount', device, dir);
  results[kind] = await cutPowerDuringRefresh({ dir, remount, program: '/host/power-cut', cuts: 50 });
  run('umount', dir);
  run(...(kind === 'xfs' ? ['xfs_repair', '-n'] : ['e2fsck', '-fn']), device);
}
console.log(JSON.stringify(results));
