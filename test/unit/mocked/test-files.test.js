import { basename } from 'node:path';
import { expect, test, vi } from 'vitest';
import { filesDue, restingPart, testFiles } from '../../../dist/probe/test-files.js';

const [MIB, DAY_MS] = [2 ** 20, 86_400_000];

/** No file's times can be set for real, so these stand for the disk. */
const disk = vi.hoisted(() => new Map());
vi.mock('node:fs/promises', async (original) => ({ ...(await original()), lstat: async (file) => disk.get(file) }));
const write = (file, atMs, mtimeMs = atMs) => disk.set(file, { birthtimeMs: atMs, ctimeMs: atMs, mtimeMs });

test.each([
  ['a modification time in the future', DAY_MS, 900 * DAY_MS],
  ['a clock that was far ahead', 900 * DAY_MS, 900 * DAY_MS],
])('%s does not stop the renewal of young data', async (_name, atMs, mtimeMs) => {
  const files = ['control', 'aging-1'].map((name) => ({ role: name.split('-')[0], file: `/${name}` }));
  for (const { file } of files) write(file, atMs, mtimeMs);
  expect(await filesDue(files, 9 * DAY_MS)).toEqual([files[0]]);
});

test('references are renewed so that, from the fourth day on, one has always just settled', async () => {
  const files = [1, 2, 3, 4].map((number) => ({ role: 'reference', file: `/reference-${number}` }));
  const bornOn = {};
  for (let day = 0; day < 70; day++) {
    for (const { file } of await filesDue(files, day * (DAY_MS + 1000) + 500)) {
      write(file, day * (DAY_MS + 1000));
      bornOn[basename(file)] = day;
    }
    const ages = Object.values(bornOn).map((born) => day - born);
    expect([ages[0] < 2, ages[3] < 32, day < 4 || ages.some((age) => age >= 4 && age < 8)]).toEqual([true, true, true]);
  }
});

test('the resting file is read in twelve parts by turns, and never at its ends', () => {
  const parts = Array.from({ length: 13 }, (_, count) => restingPart(256 * MIB, count));
  expect(parts.map(({ fromBytes }) => fromBytes / (16 * MIB))).toEqual([2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 2]);
  expect(parts[0].spanBytes).toBe(16 * MIB);
});

test('a part of the resting file always holds 64 requests, so small files have no resting file', () => {
  const hasResting = (mib) =>
    testFiles({ dir: '/d', files: 1, file_size: mib * MIB }, {}).some(({ role }) => role === 'resting');
  expect([1, 63, 64].map(hasResting)).toEqual([false, false, true]);
  for (const mib of [64, 100, 255, 4096]) {
    const { fromBytes, spanBytes } = restingPart(mib * MIB, 11);
    expect([spanBytes >= 16 * MIB, fromBytes + spanBytes <= mib * MIB]).toEqual([true, true]);
  }
});
