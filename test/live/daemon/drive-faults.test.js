import { readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { until } from '../../support/cli.js';
import { USUAL_TOOLS } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { childrenOf } from '../../support/processes.js';
import { twoDrives } from '../../support/two-drives.js';

describe.skipIf(lacks(...LAB))('a drive that fails', () => {
  test('a read that fails, and then one that hangs through a reload: no pile of processes, and the other drive goes on', async () => {
    const { faulty, sound, daemon } = await twoDrives({
      ...USUAL_TOOLS,
      schedule: { pulse: '300ms' },
    });
    const { child } = daemon.start();
    await daemon.untilRead(faulty.dir);
    faulty.fail(`${faulty.dir}/ssdwatch/aging-1`, 0, 1);
    await daemon.until(
      'EIO',
      ({ findings, drives }) =>
        findings.some(({ error }) => error === 'EIO') && drives.some(({ verdict }) => verdict === 'unreadable'),
    );
    rmSync(`${faulty.dir}/ssdwatch/aging-1`);
    await daemon.until(
      'its end',
      ({ findings }) => findings.find(({ error }) => error === 'EIO').status === 'resolved',
    );

    faulty.hang();
    await daemon.until('the timeout', ({ findings }) => findings.some(({ error }) => error === 'timeout'));
    await daemon.untilRead(sound.dir);
    child.kill('SIGHUP');
    await until('the reload', () => daemon.log().split('serving http').length === 3);
    await daemon.untilProblem(/a read is stuck/);
    await daemon.untilRead(sound.dir);
    const children = childrenOf(child.pid);
    expect(readFileSync(`/proc/${children[0]}/cmdline`, 'utf8')).toContain('writer-entry');
    expect(children.slice(1).length).toBeLessThanOrEqual(2);
    faulty.release();
    await daemon.untilNoProblem();
    await daemon.untilRead(faulty.dir);
  });

  test("a drive's finding stands while it is missing, and resolves once it has been replaced", async () => {
    const { faulty, daemon } = await twoDrives();
    const statuses = ({ findings }) => findings.find(({ kind }) => kind === 'unreadable')?.status;
    daemon.start();
    await daemon.untilRead(faulty.dir);
    faulty.fail(`${faulty.dir}/ssdwatch/aging-1`, 0, 1);
    await daemon.until('EIO', (status) => statuses(status) === 'active');
    faulty.unmount();
    await daemon.untilProblem(/is not mounted/);
    // No sign shows that the daemon has looked for abandoned findings, which it does every 10 s.
    await sleep(12_000);
    expect(statuses(await daemon.status())).toBe('active');
    const spare = lab();
    run('mount', '--bind', spare.dir, faulty.dir);
    await daemon
      .until('its end', (status) => statuses(status) === 'resolved')
      .finally(() => run('umount', '--lazy', faulty.dir));
  });
});
