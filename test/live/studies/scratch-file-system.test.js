import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { MAIN, ssdwatchJson, start, until } from '../../support/cli.js';
import { lacks } from '../../support/needs.js';
import { scratch } from '../../support/scratch.js';
import { chartsIn } from '../../support/study-charts.js';

describe.skipIf(lacks('root', 'mkfs.ext4', 'mkfs.xfs', 'mkfs.btrfs', 'chromium'))(
  'a study on a file system of its own',
  () => {
    test.each(['ext4', 'xfs'])('allocation measures each run of its plan on %s', async (fs) => {
      const out = `${scratch()}/allocation.html`;
      const { runs, factors } = await ssdwatchJson(['study', 'allocation', '--fs', fs, '--runs', '14', '--out', out]);
      expect([runs.length, factors.length, new Set(runs.map(({ levels }) => levels.DiskSize)).size]).toEqual([
        14, 12, 7,
      ]);
      for (const { levels, d_span_bytes } of runs) {
        expect(d_span_bytes).toBeGreaterThanOrEqual(levels.FileSize * Math.min(1, levels.InternalDensity));
        expect(d_span_bytes).toBeLessThan(levels.DiskSize);
      }
      expect(await chartsIn(out)).toEqual(['d-span']);
    });

    test('stability runs each configuration of each file system, and the remedies, and takes fewer runs to end in time', async () => {
      const args = ['--configurations', '2', '--runs', '9', '--for', '1s', '--workload', 'web-server'];
      const { configurations, factors, remedies } = await ssdwatchJson(['study', 'stability', ...args]);
      expect(
        configurations
          .map(({ levels }) => levels.fs)
          .sort()
          .join(),
      ).toBe('btrfs,btrfs,ext4,ext4,xfs,xfs');
      expect(remedies.map(({ name }) => name)).toEqual(['none', 'no-lazy-init', 'remount', 'fixed-hash-seed']);
      for (const { runs, relative_range, rsd } of [...configurations, ...remedies]) {
        const [first, second] = runs;
        const range = Math.abs(first - second) / ((first + second) / 2);
        expect([runs.length, relative_range, rsd]).toEqual([
          2,
          expect.closeTo(range, 2),
          expect.closeTo(range / Math.SQRT2, 2),
        ]);
      }
      expect(factors.map(({ name }) => name)).toEqual(expect.arrayContaining(['fs', 'journal', 'allocation_groups']));
    });

    test.each(['SIGINT', 'SIGKILL'])('after %s, nothing is left of its file system', async (signal) => {
      const dir = scratch();
      const devices = () =>
        run('losetup', '--list')
          .split('\n')
          .filter((line) => line.includes(dir));
      const running = start(process.execPath, [MAIN, 'study', 'create', '--fs', 'btrfs'], {
        env: { ...process.env, TMPDIR: dir },
      });
      await until('its loop device', () => devices().length > 0);
      expect(readFileSync('/proc/self/mountinfo', 'utf8')).not.toContain(dir);
      await running.stop(signal);
      await until('its removal', () => devices().length === 0);
      expect(readdirSync(dir)).toEqual([]);
    });
  },
);
