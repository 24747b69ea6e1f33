import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ageData, backdateData, SIZES, writeData } from '../lab/data.js';
import { aboveInfo, giveTraits, startLoad, TRAITS } from '../lab/flash.js';
import { fill, MIB, run, writeRandomFile } from '../lab/lab.js';
import { ssdwatchJson, until } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { receiver } from '../support/receiver.js';
import { agedDrive, near, QUICK, untilData } from '../support/survey.js';

describe.skipIf(lacks(...LAB))('the survey', () => {
  test('finds slow data, tells when it spreads, and gives the all-clear only when all of it is fast', async () => {
    const [{ drive, folders }, hook] = [agedDrive(0.2), await receiver()];
    const daemon = await daemonOn(drive.dir, { ...QUICK, alert: [{ webhook: hook.url, kinds: ['permanent'] }] });
    const untilTold = (event) => until(event, () => hook.messages().find((message) => message.event === event));
    const verdicts = new Set();
    daemon.start();
    const { drives } = await daemon.until(
      'the verdict',
      (status) => verdicts.add(status.drives[0]?.verdict).has('slow') && status,
    );
    expect(verdicts).not.toContain('healthy');
    expect(drives[0].data).toMatchObject({
      total_bytes: 160 * MIB,
      unmeasured_bytes: 0,
      slow_share: near(0.2),
      from_age_s: expect.toSatisfy((s) => s > 250 * 86_400 && s < 380 * 86_400),
    });
    expect(drives[0].data.slowest_folders).toEqual([
      { dir: `${drive.dir}/data`, slow_bytes: drives[0].data.slow_bytes },
    ]);
    expect((await untilTold('raised')).findings).toMatchObject([{ dir: drive.dir, slow_share: near(0.2) }]);
    expect(await (await fetch(`${daemon.url}/metrics`)).text()).toMatch(
      /ssdwatch_data_bytes\{.*\} 167772160\n.*ssdwatch_data_slow_bytes\{/s,
    );
    await expect
      .poll(async () => (await daemon.command(['status'])).stdout)
      .toMatch(/slow\n {2}About [\d.]+ of 160 MiB reads [\d.]+ times slower\. It is/);

    await daemon.stop();
    ageData(drive, folders, 0.6);
    daemon.start();
    expect((await untilTold('worsened')).findings).toMatchObject([
      { slow_share: expect.toSatisfy((share) => share > 0.3) },
    ]);

    drive.ageAll(folders.slice(0, 10).flat(), 0);
    await untilData(daemon, ({ slow_share }) => slow_share < 0.15);
    expect(hook.messages().map(({ event }) => event)).not.toContain('resolved');
    await ssdwatchJson(['refresh', '--all', `${drive.dir}/data/10`, `${drive.dir}/data/11`]);
    await untilTold('resolved');

    await daemon.stop();
    const ofData = ({ findings }) =>
      findings.filter(({ dir }) => dir).map(({ id, status, onset }) => ({ id, status, onset }));
    writeFileSync(`${daemon.home}/series.csv`, (await daemon.command(['export'])).stdout);
    expect(ofData(await ssdwatchJson(['analyze', `${daemon.home}/series.csv`]))).toEqual(
      ofData(await daemon.storedStatus()),
    );
  });

  test('blames no healthy flash, beside other reads', async () => {
    const drive = lab();
    giveTraits(drive, TRAITS);
    backdateData(drive, writeData(`${drive.dir}/data`, SIZES.both));
    const load = startLoad(drive);
    onTestFinished(() => load.stop());
    const daemon = await daemonOn(drive.dir, QUICK);
    daemon.start();
    await daemon.untilReadings(16, 'survey');
    const { drives, findings } = await daemon.status();
    expect([drives[0].data.slow_share, aboveInfo(findings).filter(({ dir }) => dir)]).toEqual([near(0), []]);
  });

  test.each(['ext4', 'xfs'])('of a device leaves out the slow blocks that %s has freed', async (type) => {
    const drive = lab({ mib: 512, type, partitionStartMib: 64 });
    drive.control('drive', 300, 2000);
    const files = Array.from({ length: 4 }, (_, at) => writeRandomFile(`${drive.dir}/${at}`, 24));
    drive.age(files[1], 3000);
    const daemon = await daemonOn([], QUICK);
    daemon.settings.watch = [{ device: drive.device }];
    daemon.save();
    daemon.start();
    const finding = await daemon.until('the finding', ({ findings }) => findings.find(({ slow_bytes }) => slow_bytes));
    expect(finding).toMatchObject({ kind: 'permanent', ranges: expect.any(Array), slow_share: near(0.25) });
    rmSync(files[1]);
    run('sync', '--file-system', drive.dir);
    const ended = await daemon.until('its end', ({ findings }) =>
      findings.find(({ id, status }) => id === finding.id && status === 'resolved'),
    );
    expect(ended.resolution).toBe('recovered');
  });
});

describe.skipIf(lacks(...LAB))('scan', () => {
  test('measures small files, and takes several paths', async () => {
    const { drive, folders } = agedDrive(0, SIZES.small);
    expect(await ssdwatchJson(['scan', drive.dir])).toMatchObject({
      verdict: 'not-slower',
      data: { total_bytes: 80 * MIB, slow_share: near(0) },
    });
    ageData(drive, folders, 0.3);

    const bare = lab({ mib: 64, type: 'none' });
    bare.control('drive', 300, 2000);
    fill(bare, 0, 32);
    bare.control('slow', 0, 8 * MIB, 3000);
    const result = await ssdwatchJson(['scan', drive.dir, `${drive.dir}/data/0`, bare.device]);
    expect(result.scans).toMatchObject([
      { path: drive.dir, verdict: 'old-data-slower', data: { slow_share: near(0.3) } },
      { path: bare.device, verdict: 'some-data-slower', data: { slow_share: near(0.25) } },
    ]);
    expect([result.verdict, result.data.total_bytes / MIB]).toEqual(['old-data-slower', expect.closeTo(112, -0.7)]);
  });
});
