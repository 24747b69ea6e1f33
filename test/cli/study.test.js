import { copyFileSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { writeRandomFile } from '../lab/lab.js';
import { ROOT, runOrThrow, ssdwatch } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

test.each([
  [['create', '--fs', '/dev/sda'], 'takes one of ext4, xfs, btrfs'],
  [['create', '/dev/sda'], 'too many arguments'],
  [['allocation', '--runs', '1e9'], 'a whole number from 2'],
  [['hedging', '/etc/passwd'], 'two or more copies'],
  [['aging', '/etc/passwd'], 'not a folder'],
])('%j is refused', async (args, cause) => {
  expect(await ssdwatch(['study', ...args])).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});

test("the docs' example of the exported reader runs", async () => {
  const dir = scratch();
  const [, example] = /```js\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/studies.md`, 'utf8'));
  copyFileSync(writeRandomFile(`${dir}/1`, 2), `${dir}/2`);
  const code = example.replace(/\/srv\/data(\d)\/block/g, `${dir}/$1`);
  expect(await runOrThrow(process.execPath, ['--input-type=module', '--eval', code], { cwd: ROOT })).toMatch(/1048576/);
});
