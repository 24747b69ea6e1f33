import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findUserFiles } from '../../src/probe/user-files.js';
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
