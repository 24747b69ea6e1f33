import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fill, MIB, run, writeRandomFile } from '../../lab/lab.js';
import { ssdwatchJson, start, until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { scratch } from '../../support/scratch.js';
import { SMALL } from '../../support/two-drives.js';

const cachedBytes = (file) => Number(run('fincore', '--bytes', '--noheadings', '--output=RES', file));

describe.skipIf(lacks(...LAB, 'mkfs.btrfs'))('storage stacks', () => {
  test.each([
    ['full', /not enough room/, ({ dir }) => run('fallocate', '--length=1500M', `${dir}/ballast`)],
    ['read-only', /read-only/, ({ dir }) => run('mount', '-o', 'remount,ro', dir)],
  ])(
    'a file system that is %s from the start is watched through its files and its drive',
    async (_name, note, spoil) => {
      const drive = lab({ mib: 2048 });
      const file = writeRandomFile(`${drive.dir}/data`, 200);
      spoil(drive);
      const daemon = await daemonOn(drive.dir, { watch: { track: [file] }, schedule: { rounds: '1h', compare: '2s' } });
      daemon.start();
      const { drives, files, health } = await daemon.until(
        'a verdict',
        (now) => now.drives[0]?.verdict === 'healthy' && now.drives[0].ranges && now,
      );
      expect(drives).toMatchObject([{ limits: expect.arrayContaining([expect.stringMatching(note)]) }]);
      expect([drives[0].ranges.followed > 3, files.map(({ role }) => role), health.problems]).toEqual([
        true,
        ['user'],
        [],
      ]);
      expect(readdirSync(drive.dir)).not.toContain('ssdwatch');
    },
  );

  test('slow ranges stay a finding when their file system can be written to again', async () => {
    const drive = lab();
    drive.age(writeRandomFile(`${drive.dir}/data`, 200), 5000, 0, 80);
    writeRandomFile(`${drive.dir}/more`, 200);
    run('mount', '-o', 'remount,ro', drive.dir);
    const daemon = await daemonOn(drive.dir, { schedule: { rounds: '1h', compare: '2s' } });
    daemon.start();
    const { id } = await daemon.until('the finding', ({ findings }) => findings.find(({ ranges }) => ranges));
    run('mount', '-o', 'remount,rw', drive.dir);
    await daemon.untilRead(drive.dir);
    // No sign shows that the daemon has looked for abandoned findings, which it does every 10 s.
    await sleep(12_000);
    expect((await daemon.status()).findings).toContainEqual(expect.objectContaining({ id, status: 'active' }));
  });

  test('a member that vanishes is a finding, also after a restart', async () => {
    const dir = scratch();
    const images = ['a', 'b'].map((name) => `${dir}/${name}.img`);
    run('truncate', '--size=3G', ...images);
    const devices = images.map((image) => run('losetup', '--find', '--show', '--direct-io=on', image));
    onTestFinished(() => run('losetup', '--detach', ...devices));
    run('mkfs.btrfs', '-q', '-K', '-d', 'raid1', ...devices);
    mkdirSync(`${dir}/mnt`);
    run('mount', devices[0], `${dir}/mnt`);
    onTestFinished(() => run('umount', '--lazy', `${dir}/mnt`));
    writeRandomFile(`${dir}/mnt/data`, 300);
    const daemon = await daemonOn(`${dir}/mnt`, { watch: SMALL, schedule: { rounds: '1h', compare: '1s' } });
    daemon.start();
    // Either verdict will do, since parts of an image on this machine's own disk can differ in speed.
    await daemon.until(
      'its members',
      ({ drives }) => drives.filter((one) => one.ranges && ['healthy', 'slow'].includes(one.verdict)).length === 2,
    );
    await daemon.stop();
    run('truncate', '--size=0', images[1]);
    run('losetup', '--set-capacity', devices[1]);
    daemon.start();
    const finding = await daemon.until('the finding', ({ findings }) =>
      findings.find(({ problem }) => problem === 'vanished'),
    );
    expect(finding.drive).toBe(`loop:${images[1]}`);
  });

  test('btrfs on two drives is watched as the pool and as each drive', async () => {
    const [first, second] = [lab({ type: 'btrfs' }), lab({ type: 'none' })];
    run('btrfs', 'device', 'add', '-K', second.device, first.dir);
    onTestFinished(() => first.unmount());
    fill(second, 2500, 300);
    const daemon = await daemonOn(first.dir, { schedule: { rounds: '1h', compare: '2s' } });
    daemon.start();
    const drives = await daemon.until(
      'three drives',
      ({ drives }) => drives.filter(({ ranges }) => ranges).length === 2 && drives,
    );
    expect(drives[0]).toMatchObject({
      drive: `btrfs:${first.dir}`,
      members: drives.slice(1).map(({ drive }) => drive),
    });
    expect(
      drives
        .slice(1)
        .map(({ device }) => `/dev/${device}`)
        .sort(),
    ).toEqual([first.device, second.device].sort());
    const [reading] = await daemon.untilReadings(1, 'direct');
    expect([reading.flags.includes('cached'), reading.foreign_bytes >= 0]).toEqual([false, true]);
  });

  test('on btrfs, direct reads leave nothing cached; and scan enters subvolumes, and says what it leaves out', async () => {
    const drive = lab({ type: 'btrfs' });
    run('mount', '-o', 'remount,compress=zstd', drive.dir);
    run('btrfs', 'subvolume', 'create', `${drive.dir}/inner`);
    const files = ['plain', 'inner/plain'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 32));
    writeFileSync(`${drive.dir}/text`, Buffer.alloc(32 * MIB, 'words '), { flush: true });
    mkdirSync(`${drive.dir}/other`);
    run('mount', '-t', 'tmpfs', 'tmpfs', `${drive.dir}/other`);
    for (const reader of ['fio', 'builtin']) {
      const config = `${scratch()}/config.toml`;
      writeFileSync(config, `[probe]\nreader = "${reader}"`);
      const { readings } = await ssdwatchJson(['probe', files[0], `${drive.dir}/text`, '--config', config]);
      expect(
        readings.map(({ flags }) => flags.includes('cached')),
        reader,
      ).toEqual([false, false, true, true]);
      expect([files[0], `${drive.dir}/text`].map(cachedBytes)).toEqual([0, 0]);
    }
    const scan = await ssdwatchJson(['scan', drive.dir]);
    expect([scan.files.map(({ file }) => file).sort(), scan.skipped]).toEqual([
      files.sort(),
      { compressed: 1, other_mounts: 1 },
    ]);
    expect(scan.summary).toContain(`ssdwatch scan ${drive.device}`);
  });
});

describe.skipIf(lacks(...LAB, 'zfs-fuse'))('ZFS, as zfs-fuse', () => {
  test("the pool's drives are watched, and its files are never timed", async () => {
    const drives = [0, 1].map(() => lab({ mib: 256, type: 'none' }));
    const [pool, dir] = [`ssdwatch${process.pid}`, scratch()];
    const zfs = start('zfs-fuse', ['--no-daemon', '--no-kstat-mount']);
    onTestFinished(() => zfs.stop());
    await until('zfs-fuse', () => run('sh', '-c', 'zpool list 2>&1'));
    run('zpool', 'create', '-o', 'cachefile=none', '-m', dir, pool, 'mirror', ...drives.map(({ device }) => device));
    onTestFinished(() => until('the pool to go', () => run('zpool', 'destroy', '-f', pool) === ''));
    expect(readFileSync('/proc/self/mountinfo', 'utf8')).toContain(pool);
    const file = writeRandomFile(`${dir}/data`, 64);
    const daemon = await daemonOn(dir);
    daemon.start();
    const status = await daemon.until(
      'two drives',
      (now) => now.drives.length === 2 && now.drives.every(({ ranges }) => ranges?.followed) && now,
    );
    expect(status.drives.map(({ device }) => `/dev/${device}`)).toEqual(drives.map(({ device }) => device));
    expect([status.drives[0].limits[0], readdirSync(dir)]).toEqual([expect.stringContaining('ARC'), ['data']]);
    await daemon.stop();
    const { readings } = await ssdwatchJson(['probe', file]);
    expect(readings[0].flags).toContain('cached');
    expect(await ssdwatchJson(['scan', dir])).toMatchObject({
      verdict: 'unknown',
      summary: expect.stringContaining('ARC'),
    });
  });
});
