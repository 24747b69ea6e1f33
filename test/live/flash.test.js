import { mkdirSync, utimesSync } from 'node:fs';
import { basename } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startLoad, TOOLS, weakenDevice, writeTree } from '../lab/flash.js';
import { fill, MIB, run, writeRandomFile } from '../lab/lab.js';
import { ROOT, ssdwatchJson } from '../support/cli.js';
import { comparing, permanent } from '../support/comparing.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { imageOf } from '../support/refresh.js';

describe.skipIf(lacks(...LAB))('weak requests, beside 150 MB/s of other reads', { timeout: 480_000 }, () => {
  function busyLab(options, prepare) {
    const drive = lab(options);
    const prepared = prepare(drive);
    const load = startLoad(drive);
    onTestFinished(() => load.stop());
    return { drive, prepared };
  }

  test('scan, diagnose and refresh find them, and the daemon gives the all-clear soon after the refresh', async () => {
    const { drive, prepared: tree } = busyLab({}, writeTree);
    for (const file of tree.old) drive.weaken(file, 20, 8000);
    const scanned = await TOOLS.scan(tree);
    expect([scanned.verdict, scanned.slow.sort()]).toEqual(['old-data-slower', tree.old]);
    expect((await TOOLS.refresh(tree)).slow.sort()).toEqual(tree.old);
    expect((await TOOLS.diagnose(tree)).verdict).toBe('aged-data');

    const file = tree.old[3];
    const daemon = await comparing({ dir: drive.dir, files: 2, file_size: '16MiB', track: [file] });
    const ofFiles = (findings) => permanent(findings).filter(({ dir }) => !dir);
    const found = await daemon.compare(40, (findings) => ofFiles(findings).length > 0);
    expect(ofFiles(found)).toMatchObject([{ file, severity: 'warning', onset_known: false }]);
    expect((await ssdwatchJson(['refresh', file])).files).toMatchObject([{ action: 'refreshed', proof: 'slow' }]);
    const curedMs = Date.now();
    const [ended] = ofFiles(await daemon.compare(40, (findings) => ofFiles(findings)[0].status === 'resolved'));
    const needed = (await daemon.comparisons()).filter(
      (time) => time > curedMs && time <= Date.parse(ended.resolved_at),
    );
    expect([ended.status, needed.length <= 6]).toEqual(['resolved', true]);
  });

  test('a watched device names the ranges that have them', async () => {
    const { drive } = busyLab({ mib: 512, type: 'none' }, (device) => fill(device, 256, 80));
    weakenDevice(drive, 256, 288);
    const daemon = await comparing({ device: drive.device });
    const [finding] = permanent(await daemon.compare(20, (findings) => permanent(findings)[0]?.ranges.length >= 2));
    expect(finding).toMatchObject({ severity: 'warning' });
    expect(finding.ranges.filter(({ offset_bytes: at }) => at < 256 * MIB || at >= 288 * MIB)).toEqual([]);
  });
});

describe.skipIf(lacks(...LAB))('no tool clears what it has not measured', () => {
  test('all files are slow, and their times are old, or merely touched', async () => {
    const drive = lab();
    const files = Array.from({ length: 8 }, (_, at) => writeRandomFile(`${drive.dir}/file-${at}`, 8));
    drive.backdate(files.map((file) => [file, 300]));
    for (const file of files) drive.age(file, 8000);
    for (const [at, file] of files.slice(0, 4).entries())
      utimesSync(file, new Date(), new Date(Date.now() - at * 86_400_000));
    expect(await ssdwatchJson(['scan', drive.dir])).toMatchObject({
      verdict: 'old-data-slower',
      written_bytes: 32 * MIB,
    });
    expect(await ssdwatchJson(['scan', drive.dir, '--read-only'])).toMatchObject({
      verdict: 'unknown',
      written_bytes: 0,
    });

    for (const file of files) drive.age(file, 1500);
    expect(await ssdwatchJson(['scan', drive.dir])).toMatchObject({
      verdict: 'unknown',
      summary: expect.stringContaining('factor of four'),
    });
    expect(await ssdwatchJson(['refresh', drive.dir])).toMatchObject({
      written_bytes: 0,
      files: Array(8).fill({ action: 'skipped', proof: 'unproven' }),
    });
  });

  test('a file that is slow only past 256 MiB, and a thin image that begins with a hole', async () => {
    const drive = lab();
    const [archive, image] = [writeRandomFile(`${drive.dir}/archive`, 384), `${drive.dir}/image`];
    run(
      'dd',
      'if=/dev/urandom',
      `of=${image}`,
      'bs=1M',
      'seek=900',
      'count=24',
      'iflag=fullblock',
      'conv=fsync',
      'status=none',
    );
    for (const name of ['a', 'b', 'c']) writeRandomFile(`${drive.dir}/${name}`, 16);
    drive.age(archive, 8000, 256);
    drive.age(image, 8000);
    expect((await TOOLS.scan(drive)).slow.sort()).toEqual([archive, image]);
    expect(await ssdwatchJson(['diagnose', image])).toMatchObject({ cause: 'aged-data', repeats: 0 });
    expect(await ssdwatchJson(['diagnose', archive, '--no-copy'])).toMatchObject({
      cause: 'aged-data',
      summary: expect.stringMatching(/A part of the data has aged: 1\d\d MiB at 2[46]\d MiB/),
    });
  });

  test.each([
    ['a loop device that its backing file answers', /without direct I\/O/, () => imageOf('ext4', { mib: 2048 }).dir],
    [
      'an overlay',
      /overlay lies on other file systems/,
      () => {
        const { dir } = lab();
        const [lower, upper, work, merged] = ['lower', 'upper', 'work', 'merged'].map((name) => `${dir}/${name}`);
        for (const folder of [lower, upper, work, merged]) mkdirSync(folder);
        run('mount', '-t', 'overlay', '-o', `lowerdir=${lower},upperdir=${upper},workdir=${work}`, 'overlay', merged);
        onTestFinished(() => run('umount', '--lazy', merged));
        return merged;
      },
    ],
  ])('%s', async (_name, reason, mount) => {
    const dir = mount();
    const files = Array.from({ length: 8 }, (_, at) => writeRandomFile(`${dir}/file-${at}`, 4));
    expect(await ssdwatchJson(['scan', dir])).toMatchObject({
      verdict: 'unknown',
      summary: expect.stringMatching(reason),
    });
    expect(await ssdwatchJson(['diagnose', files[0], '--no-copy'])).toMatchObject({
      cause: 'unknown',
      summary: expect.stringMatching(reason),
    });
    expect((await ssdwatchJson(['refresh', files[0]])).files).toMatchObject([{ action: 'skipped' }]);
    const daemon = await daemonOn(dir, { watch: { files: 0, track: files.slice(0, 2) } });
    daemon.start();
    const { drives } = await daemon.until('baselines', (status) => status.drives[0]?.learning_rounds === 0 && status);
    expect(drives).toMatchObject([{ verdict: 'not-measurable', cache_beneath: expect.stringMatching(reason) }]);
  });
});

describe.skipIf(lacks(...LAB))('a whole drive', () => {
  test('that slows is drive-wide, blames no file, and recovers', async () => {
    const drive = lab();
    const daemon = await comparing({ dir: drive.dir, files: 2, file_size: '8MiB' });
    await daemon.compare(10);
    drive.control('drive', 4000, 450);
    const found = await daemon.compare(40, (findings) => findings.length > 0);
    expect(found).toMatchObject([
      { kind: 'drive-wide', severity: 'warning', loss: expect.toSatisfy((loss) => loss > 0.5) },
    ]);
    drive.control('drive', 100, 450);
    expect(await daemon.compare(40, ([{ recovering }]) => recovering)).toMatchObject([
      { status: 'active', recovering: true },
    ]);
    expect(await daemon.compare(40, ([{ status }]) => status === 'resolved')).toMatchObject([
      { resolution: 'recovered' },
    ]);
  });

  test('that is slower than the others of its model is a slow-drive', async () => {
    const drives = [0, 1, 2].map(() => lab({ mib: 64, type: 'none' }));
    for (const drive of drives) fill(drive, 0, 64);
    drives[1].control('drive', 100, 3000);
    drives[2].control('drive', 100, 3000);
    drives[0].control('drive', 1000, 450);
    const posed = drives.flatMap(({ device }, at) => [
      [`${basename(device)}/device/model`, 'Lab SSD'],
      [`${basename(device)}/device/serial`, `S${at}`],
    ]);
    const daemon = await daemonOn([], { schedule: { compare: '1s' } });
    daemon.settings.watch = drives.map(({ device }) => ({ device }));
    daemon.save();
    const env = {
      POSED_DISKS: JSON.stringify(Object.fromEntries(posed)),
      NODE_OPTIONS: `--import=${ROOT}test/support/posed-disks.js`,
    };
    daemon.start({ env: { ...process.env, ...env } });
    const slow = await daemon.until(
      'the finding',
      ({ findings }) => findings.find(({ kind }) => kind === 'slow-drive'),
      220_000,
    );
    expect(slow).toMatchObject({ drive: 'Lab_SSD_S0', severity: 'warning', peers: 2 });
  });
});
