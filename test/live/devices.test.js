import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { fill, MIB } from '../lab/lab.js';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { checksumOf, lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

const SLOW = { fromBytes: 320 * MIB, toBytes: 384 * MIB };
const isInSlowPart = ({ offset_bytes, length_bytes }) =>
  offset_bytes < SLOW.toBytes && offset_bytes + length_bytes > SLOW.fromBytes;
const slowDown = (drive, extraUs) => drive.control('slow', SLOW.fromBytes, SLOW.toBytes - SLOW.fromBytes, extraUs);

/** 1 GiB, of which the last 384 MiB were never written, and answer faster. */
function partlyFilled() {
  const drive = lab({ mib: 1024, type: 'none' });
  fill(drive, 0, 640);
  drive.control('drive', 20, 1500);
  drive.control('slow', 0, 640 * MIB, 400);
  return drive;
}

describe.skipIf(lacks(...LAB))('a block device', () => {
  test('scan takes empty space for no reference, names the slow tenth, and writes nothing', async () => {
    const drive = partlyFilled();
    const before = checksumOf(drive);
    const healthy = await ssdwatchJson(['scan', drive.device]);
    expect(healthy.verdict).toBe('not-slower');
    expect(healthy.regions.map(({ empty }) => empty)).toEqual(
      healthy.regions.map(({ offset_bytes }) => offset_bytes >= 640 * MIB),
    );

    slowDown(drive, 1000);
    const { verdict, regions } = await ssdwatchJson(['scan', drive.device]);
    expect([verdict, regions.filter(({ slow }) => slow)]).toEqual(['some-data-slower', regions.filter(isInSlowPart)]);

    const out = `${scratch()}/scan.html`;
    const { stdout } = await ssdwatch(['scan', drive.device, '--out', out]);
    expect(stdout).toMatch(/x confirmed slow.*Some data is slower.*64 MiB at 320 MiB/s);
    expect(readFileSync(out, 'utf8')).toContain('Speed across the device');
    expect((await ssdwatchJson(['scan', drive.device, '--bytes', '8MiB'])).read_bytes).toBeLessThanOrEqual(8 * MIB);
    expect(checksumOf(drive)).toBe(before);
  });

  test('the daemon names the slow ranges, keeps them through a restart, and a rewrite resolves them', async () => {
    const drive = partlyFilled();
    const before = checksumOf(drive);
    const daemon = await daemonOn([], { schedule: { compare: '1s', pulse: '500ms' } });
    daemon.settings.watch = [{ device: drive.device, label: 'bay 7' }];
    daemon.save();
    daemon.start();
    const { drives } = await daemon.until('a verdict', (status) => status.drives[0]?.verdict === 'healthy' && status);
    expect(drives).toMatchObject([{ label: 'bay 7', ranges: { followed: 32, young: 0 } }]);
    expect(drives[0].limits).toContainEqual(expect.stringContaining('only with each other'));

    slowDown(drive, 1000);
    const finding = await daemon.until('the finding', ({ findings }) =>
      findings.find(({ ranges }) => ranges?.length >= 3),
    );
    expect(finding).toMatchObject({ kind: 'permanent', label: 'bay 7', onset_known: true });
    expect([finding.file, finding.ranges.every(isInSlowPart)]).toEqual([undefined, true]);
    for (const page of ['/', `/?finding=${finding.id}`, `/?drive=${encodeURIComponent(finding.drive)}`])
      expect(await (await fetch(`${daemon.url}${page}`)).text()).toContain('bay 7');
    await daemon.untilReadings(3, 'pulse');
    await daemon.stop();
    expect(checksumOf(drive)).toBe(before);

    fill(drive, 320, 64);
    slowDown(drive, 400);
    daemon.start();
    const status = await daemon.until('the end', (now) => now.findings[0].status === 'resolved' && now);
    expect(status.findings).toMatchObject([{ id: finding.id, resolution: 'recovered' }]);
    expect(status.drives[0].ranges.young).toBe(4);
  });
});
