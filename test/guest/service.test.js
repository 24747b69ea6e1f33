import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { runOrThrow, ssdwatchJson } from '../support/cli.js';
import { withoutDriveWide } from '../support/findings.js';
import { LAB, lacks } from '../support/needs.js';
import { createGuest, shareDeb } from './guest.js';

const SERIALS = ['a', 'b', 'c', 'd', 'e', 'f'];
const TRACEABLE = ['ext4', 'f2fs', 'xfs'];

describe.skipIf(lacks(...LAB, 'qemu-system-x86_64', 'mmdebstrap'))('the package on an emulated Debian host', () => {
  let dir;
  let guest;
  const json = (name) => JSON.parse(guest.read(name));
  const driveOf = ({ drives, files }, name) =>
    drives.find(({ drive }) => drive === files.find(({ file }) => file.startsWith(`/srv/${name}/`)).drive);

  beforeAll(async () => {
    dir = mkdtempSync('/var/tmp/ssdwatch-guest-');
    guest = await createGuest(dir, SERIALS);
    const deb = await shareDeb(guest);
    await runOrThrow('dpkg-deb', ['--raw-extract', deb, `${dir}/upgrade`]);
    const control = `${dir}/upgrade/DEBIAN/control`;
    writeFileSync(control, readFileSync(control, 'utf8').replace(/^Version: .*/m, '$&+1'));
    await runOrThrow('dpkg-deb', ['-Znone', '--build', `${dir}/upgrade`, `${guest.share}/upgrade.deb`]);
    await guest.boot('first-boot.sh', SERIALS);
    await guest.boot('second-boot.sh', SERIALS.toReversed());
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

  test("another user's private files are surveyed, and keep their access times", () => {
    expect(driveOf(json('with-blktrace.json'), 'ext4').data).toMatchObject({
      total_bytes: 2 * 2 ** 20,
      unmeasured_bytes: 0,
    });
    expect(guest.read('accessed.txt')).toBe('');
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
    ['rubbish', 'blktrace wrote invalid data'],
  ])('readings go on without a blktrace that fails: %s', (fault, cause) => {
    const { health, findings, files } = json(`blktrace-${fault}.json`);
    const problem = expect.stringMatching(
      `${cause}.*; readings go on with the built-in reader and its own timings until that is mended`,
    );
    expect(health.problems).toEqual(TRACEABLE.map(() => problem));
    expect(files.filter(({ role, direct_mb_per_s }) => role === 'aging' && direct_mb_per_s > 0)).toHaveLength(5);
    expect(findings.filter(({ kind }) => kind === 'unreadable')).toEqual([]);
  });

  test('nothing is written beneath a file system that is mounted late', () => {
    expect(guest.read('beneath.txt')).toBe('');
  });

  test('an upgrade lets a watched volume be closed, by naming its mount point in the unit', () => {
    expect(guest.read('folders.conf')).toBe('[Service]\nReadWritePaths="-/srv/ext4"\n');
  });

  test('an upgrade and a removal keep the history and the aging files', () => {
    expect(json('history.json').readings.length).toBeGreaterThan(json('after-kill.json').health.readings);
    expect(guest.read('aging-after.txt')).toBe(guest.read('aging-before.txt'));
    expect(guest.read('removal.txt')).toContain('/srv/xfs/ssdwatch');
  });
});
