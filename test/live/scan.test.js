import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../lab/lab.js';
import { drawnFigures, launchBrowser, openTab } from '../support/browser.js';
import { MAIN, ssdwatch, ssdwatchJson, start, until } from '../support/cli.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

/** Files of 8 to 14 MiB, written 1, 1.4, 2 and so on up to 180 days ago. */
function filesOfAllAges(drive) {
  const files = Array.from({ length: 16 }, (_, at) => writeRandomFile(`${drive.dir}/file-${at}`, 8 + 2 * (at % 4)));
  drive.backdate(files.map((file, at) => [file, 2 ** (at / 2)]));
  return files;
}
const slowOf = ({ files }) => files.flatMap(({ file, slow }) => (slow ? file : [])).sort();

describe.skipIf(lacks(...LAB, 'chromium'))('scan', { timeout: 480_000 }, () => {
  test('finds none on a healthy drive, then a slow file among the young, and then that old data is slower', async () => {
    const drive = lab();
    const files = filesOfAllAges(drive);
    // A slow drive, so that this machine's own noise is small beside a request.
    drive.control('drive', 3000, 450);
    drive.slowExtentStarts(drive.writeFragmented(`${drive.dir}/fragmented`, 48, 6), 5000);
    const healthy = await ssdwatchJson(['scan', drive.dir]);
    expect([healthy.verdict, healthy.files.length, slowOf(healthy)]).toEqual(['not-slower', 17, []]);

    drive.age(files[2], 8000, 0, 8);
    expect(slowOf(await ssdwatchJson(['scan', drive.dir]))).toEqual([files[2]]);

    drive.age(files[2], 0);
    for (const file of files.slice(8)) drive.age(file, 4000);
    const out = `${scratch()}/scan.html`;
    const aged = await ssdwatchJson(['scan', drive.dir, '--out', out]);
    expect(slowOf(aged)).toEqual(files.slice(8).sort());
    expect([aged.verdict, Math.round(aged.from_age_s / 86_400), aged.loss > 0.35]).toEqual([
      'old-data-slower',
      16,
      true,
    ]);
    expect((await ssdwatch(['scan', drive.dir])).stdout).toMatch(
      /•.*x.*Old data is slower: files that are 16 days old/s,
    );

    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const { page, errors } = await openTab(browser, `file://${out}`);
    expect([await drawnFigures(page), errors]).toEqual([['speed-by-age'], []]);
  });

  test('keeps its evidence where one read cures a block, and says so', async () => {
    const drive = lab();
    const files = filesOfAllAges(drive);
    drive.control('drive', 3000, 450);
    for (const file of files.slice(8)) drive.age(file, 20_000);
    drive.healOnRead();
    const result = await ssdwatchJson(['scan', drive.dir]);
    expect([result.verdict, slowOf(result)]).toEqual(['old-data-slower', files.slice(8).sort()]);
    expect(result.summary).toContain('Reading is the cure: the blocks of 8 files');
  });

  test('skips what it should, and changes no time and nothing in the cache', async () => {
    const drive = lab();
    const [sub, mounted] = [`${drive.dir}/sub`, `${drive.dir}/mounted`];
    for (const folder of [sub, mounted]) mkdirSync(folder);
    const [hot, cold] = ['hot', 'cold'].map((name) => writeRandomFile(`${sub}/${name}`, 4));
    renameSync(writeRandomFile(`${sub}/odd`, 2), Buffer.from(`${sub}/\xff\n`, 'latin1'));
    writeFileSync(`${sub}/tiny`, 'tiny');
    run('truncate', '--size=64M', `${sub}/sparse`);
    run('fallocate', '--length=8M', `${sub}/unwritten`);
    run('mkfifo', `${sub}/pipe`);
    symlinkSync(writeRandomFile(`${scratch()}/elsewhere`, 2), `${sub}/link`);
    symlinkSync(drive.dir, `${sub}/loop`);
    run('mount', '-t', 'tmpfs', 'tmpfs', mounted);
    writeRandomFile(`${mounted}/other`, 2);
    drive.evict(cold);
    run('mount', '-o', 'remount,strictatime', drive.dir);
    const times = () =>
      [drive.dir, sub, hot, cold].map((path) => statSync(path)).map(({ atimeMs, ctimeMs }) => [atimeMs, ctimeMs]);
    const before = times();

    const { files, skipped, verdict } = await ssdwatchJson(['scan', drive.dir]).finally(() => run('umount', mounted));
    expect(files.map(({ file }) => file).sort()).toEqual([cold, hot, `${sub}/\ufffd\n`]);
    expect([skipped, verdict, times()]).toEqual([{ tiny: 1, sparse: 2, other_mounts: 1 }, 'unknown', before]);
    expect([hot, cold].map((file) => Number(run('fincore', '-bno', 'RES', file)))).toEqual([
      expect.toSatisfy((bytes) => bytes > 3 * MIB),
      0,
    ]);
  });

  test('keeps to its byte budget, names a file that fails, and gives what it has on Ctrl-C', async () => {
    const drive = lab();
    const files = filesOfAllAges(drive);
    const readBytes = () =>
      512 *
      readFileSync(`/sys/block/${drive.device.slice(5)}/stat`, 'utf8')
        .trim()
        .split(/\s+/)[2];
    readdirSync(drive.dir).map((name) => statSync(`${drive.dir}/${name}`));
    let before = readBytes();
    expect(await ssdwatchJson(['scan', drive.dir, '--bytes', '16MiB'])).toMatchObject({
      complete: false,
      files: { length: 3 },
    });
    expect(readBytes() - before).toBeLessThan(17 * MIB);

    drive.fail(files[3], 0, 99);
    expect((await ssdwatchJson(['scan', drive.dir])).errors).toEqual([{ file: files[3], error: 'EIO' }]);

    drive.control('drive', 100_000, 450);
    before = readBytes();
    const scanning = start(process.execPath, [MAIN, 'scan', drive.dir, '--json']);
    await until('a few files', () => readBytes() - before > 12 * MIB);
    const { status, stdout } = await scanning.stop('SIGINT');
    expect([status, JSON.parse(stdout)]).toMatchObject([
      0,
      {
        complete: false,
        files: expect.toSatisfy(({ length }) => length > 0),
        read_bytes: expect.toSatisfy((bytes) => bytes < 40 * MIB),
      },
    ]);
  });
});
