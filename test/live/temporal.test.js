import { availableParallelism } from 'node:os';
import { describe, expect, onTestFinished, test } from 'vitest';
import { start } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

const FOUR_MINUTES_MS = 240_000;

describe.skipIf(lacks(...LAB))('on the lab drive', () => {
  test.for([
    ['on an idle host', 0],
    ['beside busy loops', availableParallelism()],
  ])('episodes of 5 s every 23 s yield their period %s', { timeout: 2 * FOUR_MINUTES_MS }, async ([, loops]) => {
    const drive = lab({ mib: 1536 });
    const daemon = await daemonOn(drive.dir, {
      watch: { files: 0, file_size: '16MiB' },
      schedule: { rounds: '1h', pulse: '300ms' },
    });
    daemon.start();
    await daemon.untilReadings(20, 'pulse');
    for (let count = 0; count < loops; count++) {
      const loop = start('sh', ['-c', 'while :; do :; done']);
      onTestFinished(() => loop.stop());
    }
    drive.episodes(23, 5);
    const finding = await daemon.until(
      'a period',
      ({ findings }) => findings.find(({ period_s }) => period_s),
      FOUR_MINUTES_MS,
    );
    expect(finding.trigger).toBe('time');
    expect(Math.abs(finding.period_s / 23 - 1)).toBeLessThan(0.05);
  });
});
