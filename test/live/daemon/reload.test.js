import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { twoDrives } from '../../support/two-drives.js';

describe.skipIf(lacks(...LAB))('the daemon', () => {
  test('SIGHUP takes up good settings, and keeps the old ones in place of bad', async () => {
    const { faulty, sound, daemon } = await twoDrives();
    const [first, second] = daemon.settings.watch;
    const { child } = daemon.start();
    const reload = (watch) => {
      daemon.settings.watch = watch;
      daemon.save();
      child.kill('SIGHUP');
    };
    await daemon.untilRead(faulty.dir);
    for (const [bad, cause] of [
      [{ ...first, fils: 2 }, /refused.*did you mean files/],
      [{ dir: '/dev/shm' }, /refused.*tmpfs/],
    ]) {
      reload([bad]);
      await daemon.untilProblem(cause);
      await daemon.untilRead(sound.dir);
    }
    reload([{ ...second, files: 2 }]);
    await daemon.untilNoProblem();
    await daemon.until(
      'the new files',
      ({ files }) =>
        files.filter(({ role }) => role === 'aging').length === 2 &&
        files.every(({ file }) => file.startsWith(sound.dir)),
    );
  });

  test('a reload that changes, removes or adds one watch leaves the other running', async () => {
    const { faulty, sound, daemon } = await twoDrives({ schedule: { rounds: '1h', compare: '1s' } });
    const [changing, staying] = daemon.settings.watch;
    const { child } = daemon.start();
    const reloadUntil = (watch, what, holds) => {
      daemon.settings.watch = [staying, ...watch];
      daemon.save();
      child.kill('SIGHUP');
      return daemon.until(what, (status) => holds(status) && status);
    };
    const roundsIn = ({ dir }) => daemon.log().split(`${dir}: read `).length - 1;
    const { health } = await daemon.until('a round of each', (status) => roundsIn(faulty) && roundsIn(sound) && status);
    await reloadUntil(
      [{ ...changing, label: 'bay 3' }],
      'the label',
      ({ drives }) => drives.some(({ label }) => label) && roundsIn(faulty) === 2,
    );
    await reloadUntil(
      [],
      'one drive',
      ({ drives, files }) => drives.length === 1 && files.every(({ file }) => file.startsWith(sound.dir)),
    );
    // Nothing of the daemon holds the file system any more.
    run('umount', faulty.dir);
    faulty.mount();
    const last = await reloadUntil([{ device: faulty.device }], 'the device', ({ drives }) =>
      drives.some(({ ranges }) => ranges),
    );
    expect([last.health.started_at, last.health.problems, roundsIn(sound), last.drives.length]).toEqual([
      health.started_at,
      [],
      1,
      2,
    ]);
  });

  test('a burst of SIGHUPs is merged, its last settings count, and a stop does not wait for it', async () => {
    const { faulty, sound, daemon } = await twoDrives();
    const { child, ended } = daemon.start();
    const burst = async () => {
      for (let sent = 0; sent < 100; sent++) {
        child.kill('SIGHUP');
        await sleep(20);
      }
    };
    await daemon.untilRead(faulty.dir);
    await burst();
    daemon.settings.watch.shift();
    daemon.save();
    child.kill('SIGHUP');
    await daemon.until(
      'the last settings',
      ({ files }) => files.length > 0 && files.every(({ file }) => file.startsWith(sound.dir)),
    );
    expect(daemon.log().match(/reloading the settings/g).length).toBeLessThan(20);
    await burst();
    const storm = setInterval(() => daemon.log().includes('stopped;') || child.kill('SIGHUP'), 5);
    child.kill('SIGTERM');
    await ended.finally(() => clearInterval(storm));
    expect(daemon.log()).toContain('stopped;');
  });
});
