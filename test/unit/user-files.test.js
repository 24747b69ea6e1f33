import { mkdirSync, rmSync, symlinkSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { findUserFiles } from '../../dist/probe/user-files.js';
import { scratch } from '../support/scratch.js';

const find = (...patterns) => findUserFiles(patterns, (path) => path.endsWith('kept'));

test('a wide pattern is capped, and other files coming and going hardly change the choice', async () => {
  const dir = scratch();
  const all = Array.from({ length: 2000 }, (_, index) => `${dir}/blk_${index}`);
  for (const file of all) writeFileSync(file, '');
  const { files, matched } = await find(`${dir}/blk_*`);
  expect([files.length, matched]).toEqual([32, 2000]);
  for (const file of all.slice(0, 1000)) if (!files.includes(file)) rmSync(file);
  expect((await find(`${dir}/blk_*`)).files).toEqual(files);
});

test('patterns reach into folders but follow no links, and a name that exists is no pattern', async () => {
  const dir = scratch();
  mkdirSync(`${dir}/a/b`, { recursive: true });
  for (const name of ['a/b/x', 'a/y', 'a/kept', '[a]']) writeFileSync(`${dir}/${name}`, '');
  symlinkSync(dir, `${dir}/a/loop`);
  const names = async (...patterns) =>
    (await find(...patterns.map((pattern) => `${dir}/${pattern}`))).files
      .map((file) => file.slice(dir.length + 1))
      .sort();
  expect(await names('a/**', 'a/*')).toEqual(['a/b/x', 'a/y']);
  expect(await names('*/*/x')).toEqual(['a/b/x']);
  expect(await names('[a]', 'none*')).toEqual(['[a]', 'none*']);
});

test('files stay while they exist, however many matches come, and free places go to other ages', async () => {
  const dir = scratch();
  const write = (name) => {
    writeFileSync(`${dir}/${name}`, '');
    truncateSync(`${dir}/${name}`, 2 ** 20);
  };
  for (let index = 0; index < 32; index++) write(`a${index}`);
  const { files } = await find(`${dir}/*`);
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 3_600_000 });
  onTestFinished(() => vi.useRealTimers());
  for (let index = 0; index < 500; index++) write(`b${index}`);
  writeFileSync(`${dir}/tiny`, '');
  const again = async (pattern) => (await findUserFiles([`${dir}/${pattern}`], () => false, files)).files;
  expect(await again('*')).toEqual(files);
  // No file can be born in the past, so this one is younger than the rest by a time just short of its change.
  utimesSync(`${dir}/b77`, new Date(), (Date.now() - 3_600_000 + 50_000) / 1000);
  vi.setSystemTime(Date.now() + 3_600_000);
  rmSync(files[0]);
  expect(await again('*')).toEqual([...files.slice(1), `${dir}/b77`]);
  expect((await again('b*')).filter((file) => files.includes(file))).toEqual([]);
});
