import {
  copyFileSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MIB, run, startLab, writeRandomFile } from '../lab/lab.js';
import { copyCheckout } from '../support/checkout.js';
import { runOrThrow, ssdwatchJson } from '../support/cli.js';
import { withoutDriveWide } from '../support/findings.js';
import { checksumOf, fill } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { createGuest } from './guest.js';

const SERIALS = ['a', 'b', 'c', 'd', 'e', 'f'];
const TRACEABLE = ['ext4', 'f2fs', 'xfs'];

const REFRESHED = [...'12345678'];
const SLOW = { fromBytes: 200 * MIB, toBytes: 226 * MIB };

/** Four lab drives, full of data, of which the second is slow in a tenth. Emulation is noisy, so the effect is large. */
async function bootStacks(dir, deb) {
  const serials = SERIALS.slice(0, 4);
  const drives = [];
  try {
    while (drives.length < serials.length) drives.push(startLab({ mib: 272, type: 'none' }));
    for (const drive of drives) fill(drive, 0, 272);
    drives[1].control('slow', SLOW.fromBytes, SLOW.toBytes - SLOW.fromBytes, 20_000);
    const backings = Object.fromEntries(serials.map((serial, at) => [serial, drives[at].device]));
    const guest = await createGuest(dir, SERIALS, backings);
    copyFileSync(deb, `${guest.share}/${basename(deb)}`);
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

describe.skipIf(lacks(...LAB, 'qemu-system-x86_64', 'mmdebstrap'))('the package on an emulated Debian host', () => {
  let dir;
  let guest;
  let stacks;
  const json = (name) => JSON.parse(guest.read(name));
  const driveOf = ({ drives, files }, name) =>
    drives.find(({ drive }) => drive === files.find(({ file }) => file.startsWith(`/srv/${name}/`)).drive);

  beforeAll(async () => {
    dir = mkdtempSync('/var/tmp/ssdwatch-guest-');
    guest = await createGuest(dir, SERIALS);
    mkdirSync(`${dir}/checkout`);
    const [deb] = (await runOrThrow(`${await copyCheckout(`${dir}/checkout`)}/scripts/package.sh`, [guest.share]))
      .split('\n')
      .filter((name) => name.endsWith('.deb'));
    await runOrThrow('dpkg-deb', ['--raw-extract', deb, `${dir}/upgrade`]);
    const control = `${dir}/upgrade/DEBIAN/control`;
    writeFileSync(control, readFileSync(control, 'utf8').replace(/^Version: .*/m, '$&+1'));
    await runOrThrow('dpkg-deb', ['-Znone', '--build', `${dir}/upgrade`, `${guest.share}/upgrade.deb`]);
    const boots = await Promise.allSettled([
      guest.boot('first-boot.sh', SERIALS).then(() => guest.boot('second-boot.sh', SERIALS.toReversed())),
      bootStacks(`${dir}/stacks`, deb),
    ]);
    for (const { reason } of boots) if (reason) throw reason;
    stacks = boots[1].value;
  }, 3_000_000);

  afterAll(() => process.env.KEEP_GUEST || rmSync(dir, { recursive: true }));

  test('the unit is hardened, and can write only where it must', () => {
    expect(Number(/: ([\d.]+)/.exec(guest.read('exposure.txt'))[1])).toBeLessThanOrEqual(4);
    expect(guest.read('sandbox.txt')).toMatch(/^delivered .*\nThe running daemon/);
  });

  test.each(['blktrace', 'tracefs'])('%s gives whole readings on ext4, XFS on LVM and F2FS', (source) => {
    const { readings } = json('history.json');
    expect(json(`with-${source}.json`).health.problems).toEqual([]);
    for (const name of TRACEABLE) {
      const own = readings.filter(
        (reading) => reading.source === source && reading.file === `/srv/${name}/ssdwatch/aging-1`,
      );
      const sound = own.filter(({ flags }) => !/cached|dropped/.test(flags));
      expect(new Set(sound.map(({ mode, reader }) => `${mode} ${reader}`)), name).toEqual(
        new Set(['buffered fio', 'direct fio']),
      );
    }
  });

  test.each(['btrfs', 'raid'])("%s is measured by the reader's timings, with the reason", (name) => {
    const status = json('with-blktrace.json');
    expect(driveOf(status, name)).toMatchObject({
      source: 'reader',
      limits: expect.arrayContaining([expect.stringMatching(new RegExp(name, 'i'))]),
    });
    expect(status.files.find(({ file }) => file === `/srv/${name}/ssdwatch/aging-1`).direct_mb_per_s).toBeGreaterThan(
      0,
    );
  });

  test('every file system is compared, and no file is blamed', () => {
    const { files, findings } = json('with-blktrace.json');
    expect(files.filter(({ role, latency_ratio }) => role === 'aging' && latency_ratio > 0)).toHaveLength(5);
    expect(withoutDriveWide(findings)).toEqual([]);
  });

  test("another program's blktrace is left running", () => {
    const expected = {
      source: 'tracefs',
      limits: expect.arrayContaining([expect.stringContaining('another blktrace')]),
    };
    expect(driveOf(json('beside-another.json'), 'ext4')).toMatchObject(expected);
    expect(Number.parseInt(guest.read('other-capture.txt'), 10)).toBeGreaterThan(0);
  });

  test('trace agrees with btt', async () => {
    const captures = readdirSync(guest.share).filter((name) => name.startsWith('own.blktrace'));
    const { latency_mean_us, bytes } = await ssdwatchJson(['trace', ...captures], { cwd: guest.share });
    expect(bytes).toBe(4 * 2 ** 20);
    expect(latency_mean_us / 1e6 / Number(/^D2C\s+\S+\s+(\S+)/m.exec(guest.read('btt.txt'))[1])).toBeCloseTo(1, 2);
  });

  test('each history continues when the drives swap names', () => {
    const [before, after] = ['with-blktrace.json', 'after-reboot.json'].map((name) =>
      TRACEABLE.map((type) => driveOf(json(name), type)),
    );
    expect(after.map(({ drive }) => drive)).toEqual(before.map(({ drive }) => drive));
    expect(after.map(({ device }) => device)).not.toEqual(before.map(({ device }) => device));
    // Five file systems, and the two members of the array.
    expect(new Set(json('history.json').readings.map(({ drive }) => drive)).size).toBe(7);
  });

  test('after a kill in mid-trace it restarts, frees the devices, and traces again', () => {
    expect(TRACEABLE.map((name) => driveOf(json('after-kill.json'), name).source)).toEqual([
      'blktrace',
      'blktrace',
      'blktrace',
    ]);
    expect(guest.read('leftovers.txt')).toBe('');
  });

  test.each([
    ['killed', 'blktrace was stopped by SIGKILL'],
    ['rubbish', 'blktrace wrote rubbish'],
  ])('readings go on without a blktrace that fails: %s', (fault, cause) => {
    const { health, findings, files } = json(`blktrace-${fault}.json`);
    const problem = expect.stringMatching(`${cause}.*; reading without them meanwhile`);
    expect(health.problems).toEqual(TRACEABLE.map(() => problem));
    expect(files.filter(({ role, direct_mb_per_s }) => role === 'aging' && direct_mb_per_s > 0)).toHaveLength(5);
    expect(findings.filter(({ kind }) => kind === 'unreadable')).toEqual([]);
  });

  test('nothing is written beneath a file system that is mounted late', () => {
    expect(guest.read('beneath.txt')).toBe('');
  });

  test('a watched volume can be closed and mounted again while the service runs, also after an upgrade', () => {
    expect(stacks.read('remounted.txt')).toBe('NRestarts=0\nActiveState=active\n');
    expect(guest.read('folders.conf')).toBe('[Service]\nReadWritePaths="-/srv/ext4"\n');
  });

  test('an upgrade and a removal keep the history and the aging files', () => {
    expect(json('history.json').readings.length).toBeGreaterThan(json('after-kill.json').health.readings);
    expect(guest.read('aging-after.txt')).toBe(guest.read('aging-before.txt'));
    expect(guest.read('removal.txt')).toContain('/srv/xfs/ssdwatch');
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

  test.each([
    ['ext4', 'e', ['e2fsck', '-fn']],
    ['XFS', 'f', ['xfs_repair', '-n', '-f']],
  ])('after a power cut during refresh, %s checks clean and the files are the same', (_type, serial, check) => {
    const [image, mountPoint] = [`${dir}/stacks/${serial}.img`, `${dir}/stacks/${serial}`];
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
