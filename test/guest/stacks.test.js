import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { fill, MIB, run, startLab, writeRandomFile } from '../lab/lab.js';
import { checksumOf } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { createGuest, shareDeb } from './guest.js';

const SERIALS = ['a', 'b', 'c', 'd', 'e', 'f'];
const REFRESHED = [...'12345678'];
const SLOW = { fromBytes: 200 * MIB, toBytes: 226 * MIB };

/** Four lab drives, full of data, of which the second is slow in a tenth. Emulation is noisy, so the effect is large. */
async function bootStacks(dir) {
  const serials = SERIALS.slice(0, 4);
  const drives = [];
  try {
    while (drives.length < serials.length) drives.push(startLab({ mib: 272, type: 'none' }));
    for (const drive of drives) fill(drive, 0, 272);
    drives[1].control('slow', SLOW.fromBytes, SLOW.toBytes - SLOW.fromBytes, 20_000);
    const backings = Object.fromEntries(serials.map((serial, at) => [serial, drives[at].device]));
    const guest = await createGuest(dir, SERIALS, backings);
    await shareDeb(guest);
    mkdirSync(`${guest.share}/data`);
    for (const name of REFRESHED) writeRandomFile(`${guest.share}/data/${name}`, 5);
    const answer = () => {
      for (const name of ['before', 'after'].map((when) => `${guest.share}/${when}`))
        if (existsSync(`${name}.wanted`) && !existsSync(`${name}.txt`))
          writeFileSync(`${name}.txt`, drives.map(checksumOf).join());
    };
    const timer = setInterval(answer, 500);
    await guest.boot('stacks.sh', SERIALS).finally(() => clearInterval(timer));
    return guest;
  } finally {
    for (const drive of drives) drive.stop();
  }
}

describe.skipIf(lacks(...LAB, 'qemu-system-x86_64', 'mmdebstrap'))('stacks of drives on an emulated host', () => {
  let dir;
  let stacks;

  beforeAll(async () => {
    dir = mkdtempSync('/var/tmp/ssdwatch-guest-');
    stacks = await bootStacks(dir);
  }, 3_000_000);

  afterAll(() => process.env.KEEP_GUEST || rmSync(dir, { recursive: true }));

  test('a watched volume can be closed and mounted again while the service runs', () => {
    expect(stacks.read('remounted.txt')).toBe('NRestarts=0\nActiveState=active\n');
  });

  test('doctor lists the drives, and finds the members of dm-crypt on md, of LVM and of btrfs', () => {
    const listed = JSON.parse(stacks.read('drives.json')).checks.filter(({ subject }) =>
      subject.startsWith('/dev/nvme'),
    );
    expect(listed.map(({ remedy }) => remedy)).toEqual(
      Array(6).fill(expect.stringContaining('device = "/dev/disk/by-id/nvme-QEMU')),
    );
    const { checks } = JSON.parse(stacks.read('doctor.json'));
    for (const dir of ['/srv/crypt', '/srv/lvm', '/srv/btrfs']) {
      const members = checks.flatMap(
        ({ subject, detail }) => (subject === dir && /_Ctrl_(\w), is watched/.exec(detail)?.[1]) || [],
      );
      expect(members.sort(), dir).toEqual([...'abcd']);
    }
    expect(stacks.read('device.txt')).toContain('/dev/disk/by-id/nvme-');
  });

  test('scan with no path takes the file system of each drive, or the drive where it is a member', () => {
    const { scans } = JSON.parse(stacks.read('scan.json'));
    const paths = scans.map(({ path }) => path.replace(/\d+n1$/, ''));
    expect(paths).toEqual(expect.arrayContaining(['/srv/e', '/srv/f']));
    expect([paths.filter((path) => path === '/dev/nvme').length, scans.filter(({ failure }) => failure)]).toEqual([
      4,
      [],
    ]);
  });

  test.each([
    ['ext4', 'e', ['e2fsck', '-fn']],
    ['XFS', 'f', ['xfs_repair', '-n', '-f']],
  ])('after a power cut during refresh, %s checks clean and the files are the same', (_type, serial, check) => {
    const [image, mountPoint] = [`${dir}/${serial}.img`, `${dir}/${serial}`];
    mkdirSync(mountPoint);
    run('mount', '-o', 'loop', image, mountPoint);
    try {
      const isSame = (name) =>
        readFileSync(`${mountPoint}/${name}`).equals(readFileSync(`${stacks.share}/data/${name}`));
      expect(REFRESHED.filter(isSame)).toEqual(REFRESHED);
    } finally {
      run('umount', mountPoint);
    }
    run(...check, image);
  });

  test('the service names the slow member and its ranges, and no other, and changes no byte', () => {
    const { drives, findings, health } = JSON.parse(stacks.read('status.json'));
    expect(drives.map(({ serial, verdict }) => `${serial} ${verdict}`).sort()).toEqual([
      'a healthy',
      'b slow',
      'c healthy',
      'd healthy',
    ]);
    expect([findings, health.problems]).toMatchObject([
      [{ kind: 'permanent', drive: 'QEMU_NVMe_Ctrl_b', label: 'shelf 1' }],
      [],
    ]);
    for (const { offset_bytes, length_bytes } of findings[0].ranges)
      expect([offset_bytes < SLOW.toBytes, offset_bytes + length_bytes > SLOW.fromBytes]).toEqual([true, true]);
    expect(stacks.read('after.txt')).toBe(stacks.read('before.txt'));
  });
});
