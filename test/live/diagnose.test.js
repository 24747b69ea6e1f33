import { readdirSync, readFileSync, statfsSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../lab/lab.js';
import { MAIN, ssdwatch, ssdwatchJson, start, until } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { receiver } from '../support/receiver.js';
import { scratch } from '../support/scratch.js';

const gainOf = ({ remedies }, wanted) => remedies.find(({ name }) => name === wanted)?.gain;

describe.skipIf(lacks(...LAB))('diagnose', () => {
  test('tells a healthy file, aged data and slow extent starts apart, and leaves each as it was', async () => {
    const drive = lab();
    // A slow drive, so that this machine's own noise is small beside a request.
    drive.control('drive', 1500, 200);
    const [healthy, aged] = ['healthy', 'aged'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 24));
    const fragmented = drive.writeFragmented(`${drive.dir}/fragmented`, 48, 6);
    drive.age(aged, 2000);
    drive.slowExtentStarts(fragmented, 2000);
    const before = [drive.dir, aged].map((path) => statSync(path));

    expect((await ssdwatchJson(['diagnose', healthy])).cause).toBe('none');
    const diagnosis = await ssdwatchJson(['diagnose', aged]);
    expect(diagnosis).toMatchObject({
      cause: 'aged-data',
      summary: expect.stringMatching(/whatever its size.*Direct I\/O hides it/),
    });
    for (const { added_us } of diagnosis.single_requests) expect(added_us / 2000).toBeCloseTo(1, 0);
    for (const name of ['direct-io', 'larger-reads', 'rewrite'])
      expect(gainOf(diagnosis, name), name).toBeGreaterThan(0.15);
    expect(diagnosis.remedies[0]).toMatchObject({
      name: 'rewrite',
      how: `Move it to fresh blocks: ssdwatch refresh ${aged}`,
    });
    expect((await ssdwatch(['diagnose', fragmented])).stdout).toMatch(
      /SLC cache.*Fragmentation: each of the file's \d+ extents/s,
    );
    expect([drive.dir, aged].map((path) => statSync(path))).toEqual(before);
  });

  test('shows the place of a slow quarter, and says which data its charts are of', async () => {
    const drive = lab();
    const [file, out] = [writeRandomFile(`${drive.dir}/quarter`, 16), `${scratch()}/diagnosis.html`];
    drive.age(file, 8000, 4, 8);
    const { summary, slow_ranges } = await ssdwatchJson(['diagnose', file, '--out', out]);
    expect([summary.split('.')[0], slow_ranges.length]).toEqual(['A part of the data has aged: 4 MiB at 4 MiB', 4]);
    expect(summary).not.toContain('whatever its size');
    expect(readFileSync(out, 'utf8')).toMatch(/Where the file is slow.*request size, of the fresh copy/s);
  });

  test('says so where one read cures a block, although its own reads cure the file', async () => {
    const drive = lab();
    drive.control('drive', 1500, 200);
    const file = writeRandomFile(`${drive.dir}/aged`, 16);
    drive.age(file, 10_000);
    drive.healOnRead();
    expect(await ssdwatchJson(['diagnose', file])).toMatchObject({
      cause: 'aged-data',
      cured_by_reading: true,
      summary: expect.stringContaining('renews data when it is read'),
    });
  });

  test('a kill leaves no copy, a full file system is refused, and --no-copy claims no more than it can', async () => {
    const drive = lab();
    const file = writeRandomFile(`${drive.dir}/file`, 32);
    const freeMib = () => (statfsSync(drive.dir).bfree * 4096) / MIB;
    const before = freeMib();
    const running = start(process.execPath, [MAIN, 'diagnose', file]);
    await until('the copy', () => freeMib() <= before - 32);
    expect(readdirSync(drive.dir).sort()).toEqual(['file', 'lost+found']);
    await running.stop('SIGKILL');
    await until('its removal', () => freeMib() > before - 1);

    const broken = writeRandomFile(`${drive.dir}/broken`, 4);
    drive.evict(broken);
    drive.fail(broken, 0.5, 1.5);
    expect(await ssdwatch(['diagnose', broken])).toMatchObject({ status: 1, stderr: expect.stringContaining('EIO') });

    run('fallocate', '--length=2200M', `${drive.dir}/ballast`);
    expect(await ssdwatch(['diagnose', file])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/the copy needs 32 MiB.*--no-copy/),
    });
    const diagnosis = await ssdwatchJson(['diagnose', file, '--no-copy']);
    expect([diagnosis.cause, gainOf(diagnosis, 'rewrite')]).toEqual(['unknown', undefined]);
  });

  test.each([false, true])(
    "the daemon alerts, then diagnoses once; a user's file is copied only if copy_tracked allows: %s",
    { timeout: 600_000 },
    async (copy_tracked) => {
      const drive = lab();
      drive.control('drive', 1500, 200);
      const file = writeRandomFile(`${drive.dir}/block`, 8);
      drive.evict(file);
      const hook = await receiver();
      const daemon = await daemonOn(drive.dir, {
        watch: { files: 3, track: [file], copy_tracked },
        schedule: { rounds: '500ms', io_budget: '100%' },
        alert: [{ webhook: hook.url }],
      });
      const writtenMib = () => Number(run('awk', '{ print $7 }', `/sys/block/${drive.device.slice(5)}/stat`)) / 2048;
      const about = () =>
        hook
          .messages()
          .filter(({ event, findings }) => event !== 'worsened' && findings.some((finding) => finding.file === file));
      daemon.start();
      await daemon.until('baselines', ({ drives }) => drives[0]?.learning_rounds === 0, 240_000);
      const before = writtenMib();
      drive.age(file, 5000);
      await daemon.until('the finding', ({ findings }) => findings.some((finding) => finding.file === file), 300_000);
      // Someone uses the file for a while.
      await until('the diagnosis to be put off', () => readFileSync(file) && daemon.log().includes('is put off'));
      drive.evict(file);
      await until('the diagnosis', () => about().length === 2, 300_000);
      expect(about().map(({ event }) => event)).toEqual(['raised', 'diagnosed']);
      const [{ id, diagnosis }] = about()[1].findings;
      expect([diagnosis.cause, about()[1].text]).toEqual(['aged-data', expect.stringContaining('The data has aged')]);
      expect(writtenMib() - before >= 8).toBe(copy_tracked);
      expect(await (await fetch(`${daemon.url}/?finding=${id}`)).text()).toMatch(/The data has aged.*O_DIRECT/s);

      await daemon.stop();
      daemon.start();
      await daemon.untilMoreReadings(40);
      expect((await daemon.status()).findings.find((finding) => finding.id === id).diagnosis).toEqual(diagnosis);
      expect([about().length, daemon.log().includes('diagnosed')]).toEqual([2, false]);
    },
  );
});
