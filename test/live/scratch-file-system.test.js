import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run } from '../lab/lab.js';
import { MAIN, ssdwatchJson, start, until } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { childrenOf } from '../support/processes.js';
import { scratch } from '../support/scratch.js';
import { chartsIn } from '../support/study-charts.js';

// This runs alone. Where mounts do not propagate, a study's namespace keeps other tests' file systems from being unmounted.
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

    test('a file system that the operator unmounts meanwhile is let go', async () => {
      const outer = scratch();
      const inner = `${outer}/inner`;
      // Under systemd every mount is shared like this one.
      run('mount', '--make-shared', '-t', 'tmpfs', 'tmpfs', outer);
      onTestFinished(() => run('umount', '--recursive', '--lazy', outer));
      mkdirSync(inner);
      run('mount', '-t', 'tmpfs', 'tmpfs', inner);
      const running = start(process.execPath, [MAIN, 'study', 'create', '--fs', 'btrfs']);
      onTestFinished(async () => running.child.kill('SIGCONT') && (await running.stop('SIGINT')));
      const mountsOf = (pid) => readFileSync(`/proc/${pid}/mountinfo`, 'utf8');
      // Once stopped, the study cannot end its namespace between the two looks.
      const janitor = await until('its mount', () => {
        running.child.kill('SIGSTOP');
        let found;
        try {
          found = childrenOf(running.child.pid).find((pid) => / - btrfs \/dev\/loop/.test(mountsOf(pid)));
        } finally {
          if (!found) running.child.kill('SIGCONT');
        }
        return found;
      });
      expect(mountsOf(janitor)).toContain(inner);
      run('umount', inner);
      expect(mountsOf(janitor)).not.toContain(inner);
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
