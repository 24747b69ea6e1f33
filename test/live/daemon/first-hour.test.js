import { describe, expect, test } from 'vitest';
import { writeRandomFile } from '../../lab/lab.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';

describe.skipIf(lacks(...LAB))('data that is slow already', () => {
  test('is found in the first minutes of the default schedule, by which time learning is over', async () => {
    const drive = lab();
    const old = ['a', 'b', 'c'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 8));
    drive.backdate(old.map((file) => [file, 200]));
    for (const file of old) drive.age(file, 20_000);
    const daemon = await daemonOn(drive.dir, { watch: { files: 2, track: old }, schedule: { rounds: '6h' } });
    daemon.start();
    const { findings } = await daemon.until(
      'the findings, and baselines',
      (status) => status.findings.length > old.length && status.drives[0].smallest_visible_loss > 0 && status,
      220_000,
    );
    expect(findings.filter(({ dir }) => dir)).toMatchObject([{ slow_share: expect.closeTo(1, 1) }]);
    expect(findings.filter(({ file }) => file).toSorted((a, b) => a.file.localeCompare(b.file))).toMatchObject(
      old.map((file) => ({
        kind: 'permanent',
        file,
        onset_known: false,
        latency_ratio: expect.toSatisfy((r) => r > 4),
      })),
    );
  });

  test('is found in the resting file, on a drive where one read cures a block', async () => {
    const drive = lab({ mib: 3072 });
    const daemon = await daemonOn(drive.dir, {
      watch: { file_size: '96MiB' },
      schedule: { rounds: '6h', compare: '500ms' },
    });
    daemon.start();
    await daemon.until('baselines', ({ drives }) => drives[0]?.smallest_visible_loss > 0);
    const resting = `${drive.dir}/ssdwatch/resting`;
    drive.healOnRead();
    drive.age(resting, 20_000);
    const finding = await daemon.until('the finding', ({ findings }) => findings.find((f) => f.diagnosis), 220_000);
    expect(finding).toMatchObject({ file: resting, diagnosis: { summary: expect.stringContaining('reading cures') } });
  });
});
