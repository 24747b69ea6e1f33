import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

describe.skipIf(lacks(...LAB))('on the lab drive', () => {
  test('with rounds alone, a suspect is read again before the next round; its finding outlives a kill, and a rewrite resolves it', async () => {
    const drive = lab();
    // A slow bus makes the drive, and not this machine's other work, set the pace.
    drive.control('drive', 300, 100);
    const daemon = await daemonOn(drive.dir, {
      watch: { files: 3, file_size: '4MiB' },
      schedule: { compare: 'off' },
      probe: { reader: 'builtin', tracer: 'none' },
    });
    daemon.start();
    await daemon.untilMoreReadings(80);
    await daemon.stop();

    const aged = `${drive.dir}/ssdwatch/aging-1`;
    drive.age(aged, 60_000, 0, 3);
    Object.assign(daemon.settings.schedule, { rounds: '15s', io_budget: '100%' });
    daemon.save();
    daemon.start();
    const finding = await daemon.until('the finding', ({ findings }) => findings[0]);
    expect(finding).toMatchObject({ kind: 'permanent', file: aged, status: 'active' });
    expect(daemon.log()).toContain('are read again');

    await daemon.kill();
    daemon.settings.schedule.rounds = '1s';
    daemon.save();
    daemon.start();
    await daemon.untilMoreReadings(8);
    expect((await daemon.status()).findings).toMatchObject([
      { id: finding.id, detected_at: finding.detected_at, status: 'active' },
    ]);
    rmSync(aged);
    await daemon.until('the end of the finding', ({ findings }) => findings[0].status === 'resolved');
  });
});
