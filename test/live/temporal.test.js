import { availableParallelism } from 'node:os';
import { describe, expect, onTestFinished, test } from 'vitest';
import { start } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

const PATIENCE_MS = 400_000;

describe.skipIf(lacks(...LAB))('on the lab drive', () => {
  test.for([
    ['on an idle host', 0],
    ['beside busy loops', availableParallelism()],
  ])('episodes of 4 s every 13 s yield their period %s', { timeout: PATIENCE_MS + 120_000 }, async ([, loops]) => {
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
    // The lab drive is a process, and a busy loop holds it up for 6 ms. test/bench/episodes.js tries stalls that small.
    drive.episodes(13, 4, { permille: 40, stallUs: 20_000 });
    const finding = await daemon.until(
      'a period',
      ({ findings }) => findings.find(({ period_s }) => period_s),
      PATIENCE_MS,
    );
    expect(finding.trigger).toBe('time');
    expect(Math.abs(finding.period_s / 13 - 1)).toBeLessThan(0.05);
  });
});
