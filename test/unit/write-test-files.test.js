import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { writeTestFiles } from '../../dist/probe/write-test-files.js';
import { scratch } from '../support/scratch.js';

test('nothing is written beneath a file system that was unmounted after its folder was found', async () => {
  const dir = scratch();
  const watch = { dir, mountPoint: dir, files: 1, file_size: 2 ** 20 };
  const due = [{ file: `${dir}/ssdwatch/aging-1`, role: 'aging' }];
  await expect(writeTestFiles(watch, due, new AbortController().signal, () => {})).rejects.toThrow('is not mounted');
  expect(readdirSync(dir)).toEqual([]);
});
