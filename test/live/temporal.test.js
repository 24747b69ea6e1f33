import { describe, expect, test } from 'vitest';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

describe.skipIf(lacks(...LAB))('on the lab drive', () => {
  test('episodes yield their period', async () => {
    const drive = lab();
    const daemon = await daemonOn(drive.dir, {
      watch: { files: 0, file_size: '16MiB' },
      schedule: { rounds: '1h', pulse: '150ms' },
    });
    daemon.start();
    await daemon.untilMoreReadings(40);
    drive.episodes(8, 3, { permille: 100, stallUs: 15_000 });
    const finding = await daemon.until(
      'a period',
      ({ findings }) => findings.find(({ period_s }) => period_s),
      200_000,
    );
    expect(finding.trigger).toBe('time');
    expect(Math.abs(finding.period_s / 8 - 1)).toBeLessThan(0.05);
  });
});
