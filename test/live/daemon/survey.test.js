import { appendFileSync, chmodSync, chownSync, mkdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SIZES } from '../../lab/data.js';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { cachedMib, evict, holdLease, keepReading } from '../../support/bystanders.js';
import { asNobody, NOBODY } from '../../support/checkout.js';
import { ssdwatch, until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';

import { agedDrive, QUICK, untilData } from '../../support/survey.js';

describe.skipIf(lacks(...LAB))('the survey', () => {
  test('says when there is nothing to survey, or only a little of the file system', async () => {
    const drive = lab();
    const [empty, off] = ['empty', 'off'].map((name) => `${drive.dir}/${name}`);
    for (const dir of [empty, off]) mkdirSync(dir);
    writeRandomFile(`${off}/file`, 400);
    const daemon = await daemonOn([empty, off], QUICK);
    daemon.settings.watch[1].survey = false;
    daemon.save();
    daemon.start();
    const [{ data, limits }] = await daemon.until('no data', ({ drives }) => drives[0]?.survey === 'no-data' && drives);
    expect(data).toBeNull();
    expect(limits.join('\n')).toMatch(
      /empty holds none of your data, so the verdict rests on.*off are not surveyed, since survey is false/s,
    );
    run('touch', '--date=1 hour ago', writeRandomFile(`${empty}/file`, 4));
    expect((await untilData(daemon)).drives[0].limits).toContainEqual(
      expect.stringMatching(/empty holds only 4 MiB of the 4\d\d/),
    );
  });

  test('leaves no trace, and leaves files alone that are leased or being written', async () => {
    const drive = lab();
    const [hot, cold, leased, growing, thin] = ['hot', 'cold', 'leased', 'growing', 'thin'].map((name) =>
      writeRandomFile(`${drive.dir}/${name}`, 8),
    );
    run('truncate', '--size=1T', thin);
    run('fallocate', '--length=8M', `${drive.dir}/unwritten`);
    run('touch', '--date=1 hour ago', hot, cold, leased, thin, `${drive.dir}/unwritten`);
    drive.age(thin, 5000);
    evict(cold);
    run('mount', '-o', 'remount,strictatime', drive.dir);
    const reader = await keepReading(hot, 0, 8);
    const times = () => [drive.dir, cold, thin].map((path) => statSync(path).atimeMs);
    const [before, lease] = [times(), await holdLease(leased, 'write')];
    const writer = setInterval(() => appendFileSync(growing, 'x'), 200);
    onTestFinished(() => clearInterval(writer));
    const daemon = await daemonOn(drive.dir, QUICK);
    daemon.start();
    const { data } = (await untilData(daemon)).drives[0];
    expect(
      [data.total_bytes, data.unmeasured_bytes, data.slow_bytes].map((bytes) => Math.round(bytes / (8 * MIB))),
    ).toEqual([3, 2, 1]);
    expect(times()).toEqual(before);
    expect({ isBroken: lease.isBroken(), cold: cachedMib(cold), missed: await reader.missedMib() }).toEqual({
      isBroken: false,
      cold: 0,
      missed: 0,
    });
  });

  test('keeps a large catalog through a restart, and finds out that its files have gone', async () => {
    const { drive } = agedDrive(0, [32 * 1024]);
    const daemon = await daemonOn(drive.dir, QUICK);
    daemon.start();
    await untilData(daemon);
    await daemon.stop();
    drive.unmount();
    drive.mount();
    daemon.settings.schedule.compare = '1h';
    daemon.save();
    run('touch', '--date=1 hour ago', writeRandomFile(`${drive.dir}/new`, 8));
    const slices = async () => (await daemon.readings()).filter(({ mode }) => mode === 'survey');
    const { length } = await slices();
    daemon.start();
    await until('another slice', async () => (await slices()).length > length);
    expect(JSON.parse((await slices()).at(-1).survey_samples).listed_bytes).toBe(80 * MIB);

    await daemon.stop();
    rmSync(`${drive.dir}/data`, { recursive: true });
    daemon.settings.schedule.compare = '2s';
    daemon.save();
    daemon.start();
    await untilData(daemon, ({ total_bytes }) => total_bytes === 8 * MIB);
  });

  test('gives no all-clear when the slow folder has only been renamed', async () => {
    const { drive } = agedDrive(0.05, [32 * 1024]);
    const daemon = await daemonOn(drive.dir, QUICK);
    daemon.start();
    await daemon.until('the finding', ({ findings }) => findings.some(({ dir }) => dir));
    await daemon.stop();
    renameSync(`${drive.dir}/data/0`, `${drive.dir}/archive`);
    daemon.start();
    const { findings } = await untilData(
      daemon,
      ({ slowest_folders }) => slowest_folders[0]?.dir === `${drive.dir}/archive`,
    );
    expect(findings.filter(({ dir }) => dir)).toMatchObject([{ status: 'active' }]);
  });

  test('names a file that cannot be read, until it can', async () => {
    const { drive, folders } = agedDrive(0, SIZES.large);
    const [file] = folders[3];
    drive.fail(file, 0, 4);
    const daemon = await daemonOn(drive.dir, QUICK);
    const unreadable = (status) =>
      daemon.until(status, ({ findings }) =>
        findings.find((one) => one.kind === 'unreadable' && one.status === status),
      );
    daemon.start();
    expect(await unreadable('active')).toMatchObject({ file, error: 'EIO' });
    drive.age(file, 0);
    expect(await unreadable('resolved')).toMatchObject({ file, resolution: 'recovered' });
  });

  test("without root, samples the user's own files and counts the others", async () => {
    const [drive, nobody] = [lab(), await asNobody()];
    const [own, foreign] = ['own', 'foreign'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 8));
    run('touch', '--date=1 hour ago', own, foreign);
    const daemon = await daemonOn(drive.dir, QUICK);
    for (const path of [drive.dir, daemon.home, own]) chownSync(path, NOBODY, NOBODY);
    daemon.start(nobody);
    expect((await untilData(daemon)).drives[0].data).toMatchObject({ total_bytes: 8 * MIB, unmeasured_bytes: 8 * MIB });
    chmodSync(drive.device, 0o660);
    expect(await ssdwatch(['scan', drive.device], nobody)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('group disk'),
    });
  });
});
