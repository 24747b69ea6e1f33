import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { ssdwatch, ssdwatchJson } from '../../support/cli.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { blocksOf, identityOf, imageOf } from '../../support/refresh.js';
import { ownStateSettings } from '../../support/scratch.js';

const FAST = ['--rate', '4GiB'];
const refresh = (...args) => ssdwatchJson(['refresh', ...args]);
const movedMib = (results) =>
  results.flatMap(({ files }) => files).reduce((mib, file) => mib + file.moved_bytes / MIB, 0);
const namesOf = ({ files }, action) =>
  files.flatMap((one) => (one.action === action ? one.file.split('/').at(-1) : [])).sort();

async function untilComplete(...args) {
  const results = [await refresh(...args)];
  while (!results.at(-1).complete && results.length < 12) results.push(await refresh(...args));
  return results;
}

describe.skipIf(lacks(...LAB, 'mkfs.xfs'))('a refresh of several runs', () => {
  test.each(['ext4', 'xfs with exchange'])(
    'on %s, --bytes ends a run inside a file, and the next runs move the rest of each path once',
    async (kind) => {
      const { dir, check } = imageOf(kind);
      for (const name of ['a', 'b']) mkdirSync(`${dir}/${name}`);
      const files = [
        writeRandomFile(`${dir}/a/large`, 20),
        writeRandomFile(`${dir}/a/small`, 1),
        writeRandomFile(`${dir}/b/large`, 9),
      ];
      const [before, budgetMib] = [files.map(identityOf), kind === 'ext4' ? 16 : 8];
      const results = await untilComplete('--all', ...FAST, '--bytes', `${budgetMib}MiB`, `${dir}/a`, `${dir}/b`);
      expect(results.map(({ complete }) => complete)).toEqual([false, false, false, true]);
      expect([movedMib(results), Math.max(...results.map(({ written_bytes }) => written_bytes / MIB))]).toEqual([
        30,
        budgetMib,
      ]);
      expect(results[0]).toMatchObject({
        costs: [{ move_bytes: 21 * MIB }],
        passes: [{ state: 'paused', moved_bytes: 8 * MIB, slow_bytes: 13 * MIB, runs_left: 2 }],
      });
      const { stdout } = await ssdwatch(['status', '--config', ownStateSettings()]);
      expect(stdout).toMatch(/The refresh of \S+\/a ended .*, and moved 21 MiB/);
      check();
      expect(files.map(identityOf)).toEqual(before);
    },
  );

  test('--for ends a run inside a file, and keeps what it has moved', async () => {
    const file = writeRandomFile(`${imageOf('ext4').dir}/large`, 64);
    const first = await refresh('--all', '--rate', '4MiB', '--for', '6s', file);
    const second = await refresh('--all', ...FAST, file);
    expect([first.complete, movedMib([first]) > 0, second.complete, movedMib([first, second])]).toEqual([
      false,
      true,
      true,
      64,
    ]);
  });

  test('data that is too slow to measure within one run is still moved, and each run ends cleanly', async () => {
    const drive = lab({ mib: 512 });
    const file = writeRandomFile(`${drive.dir}/large`, 256);
    drive.control('drive', 2000, 1000);
    drive.age(file, 100_000);
    const results = [];
    for (const time of ['2s', '2s', '30s']) results.push(await refresh('--for', time, '--bytes', '32MiB', file));
    expect([movedMib(results) > 0, ...results.map(({ complete }) => complete)]).toEqual([true, false, false, false]);
  });

  test('two runs at once on one tree share the work', async () => {
    const { dir } = imageOf('ext4');
    for (let at = 0; at < 40; at++) writeRandomFile(`${dir}/${at}`, 1);
    const results = await Promise.all([1, 2].map(() => refresh('--all', '--rate', '8MiB', dir)));
    expect([movedMib(results), ...results.map(({ complete }) => complete)]).toEqual([40, true, true]);
    expect(results.flatMap((result) => namesOf(result, 'skipped'))).toEqual([]);
  });

  test('--older-than goes by when the data was last moved, and says what keeping up costs', async () => {
    const drive = lab({ mib: 256 });
    const [old] = ['old', 'young'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 32));
    drive.backdate([[old, 100]]);
    const first = await refresh('--older-than', '73d', ...FAST, drive.dir);
    // Five times a year, a quarter of the drive is written twice.
    expect([namesOf(first, 'refreshed'), first.costs[0].drive_writes_per_year]).toEqual([['old'], 2.5]);
    const second = await refresh('--older-than', '73d', drive.dir);
    expect([namesOf(second, 'skipped'), second.costs[0].move_bytes]).toEqual([['old', 'young'], 0]);
    expect(await ssdwatch(['refresh', '--all', '--older-than', '73d', drive.dir])).toMatchObject({ status: 2 });
  });

  test('it cures slow small files, and leaves those beside them where they are', async () => {
    const drive = lab({ mib: 256 });
    const files = Array.from({ length: 60 }, (_, at) => `${drive.dir}/${at % 3 ? 'sound' : 'slow'}-${at}`);
    for (const file of files) writeFileSync(file, Buffer.alloc(20_000, file));
    run('sync', '--file-system', drive.dir);
    const [slow, sound] = ['slow', 'sound'].map((name) => files.filter((file) => file.includes(`/${name}-`)));
    drive.control('drive', 3000, 1000);
    drive.ageAll(slow, 60_000);
    const blocks = sound.map(blocksOf);
    expect(namesOf(await refresh(drive.dir), 'refreshed')).toEqual(slow.map((file) => file.split('/').at(-1)).sort());
    expect([sound.map(blocksOf), (await refresh(drive.dir)).written_bytes]).toEqual([blocks, 0]);
  });
});
