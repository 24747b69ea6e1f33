import { describe, expect, test } from 'vitest';
import {
  buildPowerCut,
  cutPowerDuringRefresh,
  startPowerCut,
  writeFileWithHoles,
  wrongBlocks,
} from '../../lab/power-cuts.js';
import { MAIN, start, until } from '../../support/cli.js';
import { LAB, lacks } from '../../support/needs.js';
import { imageOf } from '../../support/refresh.js';
import { scratch, scratchFile } from '../../support/scratch.js';

describe.skipIf(lacks(...LAB, 'mkfs.xfs'))('refresh beside a writer and a power cut', () => {
  test.each(['ext4', 'ext4 with fast_commit', 'xfs', 'xfs with exchange'])(
    'on %s, 50 cuts lose no write that fdatasync, O_DSYNC or msync has acknowledged',
    async (kind) => {
      const drive = imageOf(kind);
      const result = await cutPowerDuringRefresh({ ...drive, program: buildPowerCut(scratch()), cuts: 50 });
      expect([result.cuts, result.writes >= 50, result.lost]).toEqual([50, true, []]);
      drive.check();
    },
  );

  test.each(['ext4', 'ext4 with fast_commit', 'ext4 with data=writeback'])(
    'on %s, neither does a kill of refresh between an exchange and the write',
    async (kind) => {
      const [drive, program] = [imageOf(kind), buildPowerCut(scratch())];
      const file = `${drive.dir}/table`;
      for (const [seed, method] of ['fdatasync', 'dsync', 'msync', 'fdatasync'].entries()) {
        const content = writeFileWithHoles(file);
        const held = [
          '-c',
          'kill -STOP $$; exec "$@"',
          'sh',
          process.execPath,
          MAIN,
          ...['refresh', '--all', file, '--config', scratchFile(`state_dir = "${scratch()}"`)],
        ];
        const running = start('sh', held);
        const cut = await startPowerCut(program, file, method, seed + 1, -1, running.child.pid);
        await until('its start', () => running.child.kill('SIGCONT') === false || running.output.stderr);
        const [written] = await Promise.all([cut.written, running.ended]);
        drive.remount();
        expect(wrongBlocks(file, content, written), method).toEqual([]);
      }
      drive.check();
    },
  );
});
