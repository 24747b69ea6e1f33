import { utimesSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { filesDue, keptFiles, restingPart } from '../../src/probe/kept-files.js';
import { scratch } from '../support/scratch.js';

const [MIB, DAY_MS] = [2 ** 20, 86_400_000];

test('references are renewed so that, from the fourth day on, one has always just settled', async () => {
  const [dir, startMs] = [scratch(), Date.now() + 1000];
  const files = [1, 2, 3, 4].map((number) => ({ role: 'reference', file: `${dir}/reference-${number}` }));
  const bornOn = {};
  for (let day = 0; day < 70; day++) {
    for (const { file } of await filesDue(files, startMs + day * (DAY_MS + 1000) + 500)) {
      writeFileSync(file, '');
      utimesSync(file, 0, new Date(startMs + day * (DAY_MS + 1000)));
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
    keptFiles({ dir: '/d', files: 1, file_size: mib * MIB }, {}).some(({ role }) => role === 'resting');
  expect([1, 63, 64].map(hasResting)).toEqual([false, false, true]);
  for (const mib of [64, 100, 255, 4096]) {
    const { fromBytes, spanBytes } = restingPart(mib * MIB, 11);
    expect([spanBytes >= 16 * MIB, fromBytes + spanBytes <= mib * MIB]).toEqual([true, true]);
  }
});
