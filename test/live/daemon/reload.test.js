import { describe, test } from 'vitest';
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
});
