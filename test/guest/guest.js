import { createHash } from 'node:crypto';
import { copyFileSync, existsSync, mkdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname } from 'node:path';
import { ROOT, runOrThrow } from '../support/cli.js';
import { packages } from '../support/packages.js';

const HERE = `${ROOT}test/guest`;
const KERNEL_OPTIONS = [
  'root=/dev/vda rw console=ttyS0 quiet panic=-1',
  // QEMU translates code anew for each address that it runs at, so random addresses double a program's start-up.
  'norandmaps',
  // The kernel would distrust the TSC of an emulated CPU, and read the time from a slow emulated device.
  'tsc=reliable',
  // The machine has a socket for a second CPU, which stays empty.
  'nr_cpus=1',
  // These cost seconds under emulation, and no test depends on them.
  'mitigations=off init_on_alloc=0 systemd.mask=e2scrub_reap.service systemd.mask=getty.target',
].join(' ');

/** The image takes minutes to build, so it is kept in the user's cache for as long as its recipe is the same. */
async function image() {
  const recipe = createHash('sha256')
    .update(readFileSync(`${HERE}/build-image.sh`))
    .digest('hex')
    .slice(0, 12);
  const folder = `${homedir()}/.cache/ssdwatch/guest-${recipe}`;
  mkdirSync(dirname(folder), { recursive: true });
  // Two test files start at once, and only one may build it.
  const unlessBuilt = ['sh', '-c', 'test -e "$1/root.img" || "$0" "$1"', `${HERE}/build-image.sh`, folder];
  await runOrThrow('flock', ['--close', `${folder}.lock`, ...unlessBuilt]);
  return folder;
}

/** Puts the .deb of this checkout, or of the last release, in the guest's /host. Returns its path there. */
export async function shareDeb(guest, version = 'current') {
  const path = `${guest.share}/${version}.deb`;
  copyFileSync((await packages(version)).deb, path);
  return path;
}

/** An emulated Debian host with NVMe drives of these serial numbers. `${dir}/host` is its /host. `backings` replace drives' images. */
export async function createGuest(dir, serials, backings = {}) {
  const base = await image();
  const share = `${dir}/host`;
  mkdirSync(share, { recursive: true });
  await runOrThrow('cp', ['--sparse=always', `${base}/root.img`, dir]);
  await runOrThrow('truncate', ['--size=3G', ...serials.map((serial) => `${dir}/${serial}.img`)]);
  for (const name of ['common.sh', 'faulty-blktrace.sh']) copyFileSync(`${HERE}/${name}`, `${share}/${name}`);
  const read = (name) => readFileSync(`${share}/${name}`, 'utf8');
  return {
    share,
    read,
    /** Boots with the drives in this order, runs the script, and powers off. */
    async boot(script, order) {
      copyFileSync(`${HERE}/${script}`, `${share}/boot.sh`);
      const drives = order.flatMap((serial) => [
        ...[
          '-drive',
          `if=none,id=${serial},format=raw,${backings[serial] ? `file=${backings[serial]},cache=none` : `file=${dir}/${serial}.img,cache=unsafe`}`,
        ],
        ...['-device', `nvme,drive=${serial},serial=${serial}`],
      ]);
      const args = [
        // A trace patches the running kernel, which can hang QEMU 7.2 if there are several CPUs.
        // On a machine with room for only one, QEMU before 8.1 drops memory barriers, and its NVMe drives lose requests.
        ...['-machine', 'q35', '-accel', 'tcg', '-smp', '1,maxcpus=2', '-m', '3G'],
        ...['-display', 'none', '-vga', 'none', '-nic', 'none', '-no-reboot'],
        ...['-kernel', `${base}/vmlinuz`, '-initrd', `${base}/initrd.img`, '-serial', `file:${dir}/console.txt`],
        ...['-append', KERNEL_OPTIONS],
        ...['-drive', `file=${dir}/root.img,if=virtio,format=raw,cache=unsafe`],
        ...['-virtfs', `local,path=${share},mount_tag=host,security_model=none`],
      ];
      await runOrThrow('qemu-system-x86_64', [...args, ...drives], { timeout: 1_500_000 });
      if (existsSync(`${share}/boot.log`) && /^done$/m.test(read('boot.log').slice(-400))) return;
      const logs = ['../console.txt', 'journal.txt', 'boot.log'].filter((name) => existsSync(`${share}/${name}`));
      throw new Error(`${script} failed:\n${logs.map((name) => read(name).slice(-3000)).join('\n')}`);
    },
  };
}
