import { readdirSync, statSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { readExtents } from '../../dist/host/extents.js';
import { fillFragmented, whyExtentStartsAreNotMeasurable } from '../../dist/probe/fragmented-file.js';
import { MIB, run } from '../lab/lab.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'mkfs.btrfs'))('a file that is fragmented on purpose', () => {
  test.each(['ext4', 'xfs', 'btrfs'])(
    'has some 30 extents on %s, and takes no more room than its size',
    async (type) => {
      const { dir } = lab({ type });
      for (const bytes of [MIB, 64 * MIB]) {
        const path = `${dir}/file-${bytes}`;
        const file = await open(path, 'wx+');
        await fillFragmented(file, bytes, new AbortController().signal);
        const extents = await readExtents(file, bytes).finally(() => file.close());
        expect(extents.length).toSatisfy((count) => count >= 26 && count <= 40);
        expect(statSync(path)).toMatchObject({ size: bytes, blocks: expect.toSatisfy((count) => count * 500 < bytes) });
        expect(run('fincore', '-bno', 'RES', path)).toBe('0');
      }
      expect(readdirSync(dir).filter((name) => name !== 'lost+found')).toHaveLength(2);
    },
  );
});

test.each([
  [{}, undefined],
  [{ extents: undefined }, /does not tell/],
  [{ extents: 2 }, /in 2 extents/],
  [{ readahead_kib: 8192, extent_start_loss: 0 }, /readahead of 8 MiB/],
  [{ readahead_kib: 8192, extent_start_loss: 0.1 }, undefined],
  [{ bytes: 8 * MIB }, /too small/],
])('why extent starts are not measurable in a reading with %o: %s', (change, reason) => {
  const reading = { bytes: 64 * MIB, extents: 32, readahead_kib: 128, ...change };
  expect(whyExtentStartsAreNotMeasurable(reading)).toEqual(reason && expect.stringMatching(reason));
});
