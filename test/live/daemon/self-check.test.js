import { rmSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MIB, run } from '../../lab/lab.js';
import { alertedDaemon } from '../../support/alerted.js';
import { until } from '../../support/cli.js';
import { withoutDriveWide } from '../../support/findings.js';
import { LAB, lacks } from '../../support/needs.js';
import { receiver } from '../../support/receiver.js';
import { scratch } from '../../support/scratch.js';

async function watched(settings) {
  const all = await alertedDaemon(settings);
  all.daemon.start();
  await all.daemon.untilRead(all.drive.dir);
  return all;
}

describe.skipIf(lacks(...LAB))("the monitor's own failures", () => {
  test('an unmounted drive is told once, through a restart, and stops the heartbeat until it is acknowledged', async () => {
    let beats = 0;
    const deadMan = await receiver(() => ++beats && [200]);
    const { drive, daemon, told, untilTold } = await watched({ heartbeat: { url: deadMan.url, every: '1s' } });
    await until('a heartbeat', () => beats > 0);
    drive.unmount();
    await untilTold('raised unmounted');
    const { drives, findings } = await daemon.status();
    const [unmounted] = withoutDriveWide(findings);
    expect([drives[0].verdict, unmounted.drive]).toEqual(['not-measurable', drives[0].drive]);
    await daemon.stop();
    const beatsBefore = beats;
    daemon.start();
    await daemon.untilProblem(/not mounted/);
    expect((await daemon.command(['status', '--check'])).stdout).toMatch(/CRITICAL.*not mounted/);
    expect((await fetch(`${daemon.url}/`)).status).toBe(200);
    expect(beats).toBe(beatsBefore);
    await daemon.command(['alerts', 'ack', unmounted.id]);
    await until('the heartbeat again', () => beats > beatsBefore);
    drive.mount();
    await untilTold('resolved unmounted');
    expect(told()).toEqual(['raised unmounted', 'resolved unmounted']);
  });

  test.each([
    ['read-only', ({ dir }) => run('mount', '-o', 'remount,ro', dir)],
    ['no-readings', ({ dir }) => run('xfs_io', '-x', '-c', 'shutdown', dir)],
  ])('%s is told', async (problem, spoil) => {
    const { drive, untilTold, told } = await watched();
    spoil(drive);
    await untilTold(`raised ${problem}`);
    expect(told().filter((message) => !message.includes('unreadable'))).toEqual([`raised ${problem}`]);
  });

  test.each(['while it runs', 'before it starts'])(
    'with a state disk that fills %s, that is told, and detection goes on',
    async (when) => {
      const disk = scratch();
      run('mount', '-t', 'tmpfs', '-o', 'size=8M', 'tmpfs', disk);
      onTestFinished(() => run('umount', '--lazy', disk));
      const { drive, daemon, told, untilTold } = await watched({ state_dir: disk });
      if (when === 'before it starts') await daemon.stop();
      expect(() => writeFileSync(`${disk}/ballast`, Buffer.alloc(8 * MIB))).toThrow('ENOSPC');
      if (when === 'before it starts') daemon.start();
      await untilTold('raised state-unwritable');
      drive.fail(`${drive.dir}/ssdwatch/aging-1`, 0, 1);
      await untilTold('raised unreadable');
      rmSync(`${disk}/ballast`);
      await untilTold('resolved state-unwritable');
      await daemon.stop();
      daemon.start();
      await daemon.untilMoreReadings(20);
      expect(told()).toEqual(['raised state-unwritable', 'raised unreadable', 'resolved state-unwritable']);
      const { findings } = await daemon.storedStatus();
      expect(withoutDriveWide(findings).map(({ kind }) => kind)).toEqual(['unreadable', 'monitor']);
    },
  );
});
