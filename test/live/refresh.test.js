import { describe, expect, test } from 'vitest';
import { MIB, writeRandomFile } from '../lab/lab.js';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { LAB, lacks } from '../support/needs.js';
import { blocksOf, labOf, startRefresh } from '../support/refresh.js';

const actionsOf = ({ files }) => Object.fromEntries(files.map(({ file, action }) => [file.split('/').at(-1), action]));

describe.skipIf(lacks(...LAB, 'mkfs.xfs'))('refresh on the lab drive', () => {
  test.each(['ext4', 'xfs'])(
    'on %s it moves only the slow files, and they read like young data again',
    async (kind) => {
      const drive = labOf(kind);
      drive.control('drive', 1000, 1500);
      const files = ['slow', 'quarter', 'sound'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 48));
      drive.age(files[0], 1500);
      drive.age(files[1], 4000, 12, 24);
      const [blocks, mib] = [files.map(blocksOf), kind === 'ext4' ? 2 * (48 + 12) : 96];
      const trial = await ssdwatchJson(['refresh', '--dry-run', drive.dir]);
      expect(actionsOf(trial)).toEqual({ slow: 'would-refresh', quarter: 'would-refresh', sound: 'not-slow' });
      expect([trial.written_bytes, trial.planned_bytes, files.map(blocksOf)]).toEqual([0, mib * MIB, blocks]);

      const { stdout, stderr } = await ssdwatch(['refresh', '--json', ...files]);
      const result = JSON.parse(stdout);
      expect([stderr.includes(`writing ${mib} MiB`), result.written_bytes, blocksOf(files[2])]).toEqual([
        true,
        mib * MIB,
        blocks[2],
      ]);
      expect(result.files[0].after_mb_per_s / result.files[0].before_mb_per_s).toBeGreaterThan(1.5);
      const again = await ssdwatchJson(['refresh', ...files]);
      expect(Object.values(actionsOf(again))).toEqual(Array(3).fill('not-slow'));
      expect(Math.abs(again.files[0].before_mb_per_s / again.files[2].before_mb_per_s - 1)).toBeLessThan(0.03);
    },
  );

  test('where reading is the cure it writes nothing, and the whole file is cured', async () => {
    const drive = labOf('ext4');
    const file = writeRandomFile(`${drive.dir}/file`, 96);
    drive.age(file, 3000);
    drive.healOnRead();
    const { files, written_bytes } = await ssdwatchJson(['refresh', file]);
    expect([files, written_bytes]).toMatchObject([
      [{ action: 'not-slow', reason: expect.stringContaining('reading cures') }],
      0,
    ]);
    drive.healOnRead(false);
    expect((await ssdwatchJson(['refresh', file])).files).toMatchObject([{ action: 'not-slow', reason: null }]);
  });

  test('it keeps to its rate, and can be stopped and run again', async () => {
    const drive = labOf('ext4');
    const files = ['a', 'b'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 32));
    for (const file of files) drive.age(file, 3000);
    const running = await startRefresh('--rate', '1MiB', ...files);
    await new Promise((resolve) => setTimeout(resolve, 2000));
    const stopped = JSON.parse((await running.stop('SIGINT')).stdout);
    expect(stopped).toMatchObject({ complete: false, files: Array(2).fill({ action: 'skipped' }) });
    expect(stopped.written_bytes).toBeLessThanOrEqual(8 * MIB);
    expect(actionsOf(await ssdwatchJson(['refresh', ...files]))).toEqual({ a: 'refreshed', b: 'refreshed' });
  });

  test('a finding names the command, and resolves after it though the time of the file is the same', async () => {
    const drive = labOf('ext4', 3072);
    const file = writeRandomFile(`${drive.dir}/data`, 32);
    drive.age(file, 6000);
    const daemon = await daemonOn(drive.dir, { watch: { track: [file] }, schedule: { rounds: '4s', compare: '1s' } });
    daemon.start();
    const { id } = await daemon.until('the finding', ({ findings }) => findings.find((one) => one.file === file));
    expect(await (await fetch(`${daemon.url}/?finding=${id}`)).text()).toContain('ssdwatch refresh');
    expect(actionsOf(await ssdwatchJson(['refresh', file]))).toEqual({ data: 'refreshed' });
    const ended = await daemon.until('its end', ({ findings }) =>
      findings.find((one) => one.id === id && one.resolution),
    );
    expect(ended.resolution).toBe('recovered');
  });
});
