import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { SMALL, twoDrives } from '../../support/two-drives.js';

const PAST_THE_DEADLINE_MS = 35_000;
const isReading = ({ device }) => Number.parseInt(readFileSync(`/sys/block/${basename(device)}/inflight`), 10) > 0;

describe.skipIf(lacks(...LAB))('a daemon that is stopped in the middle of a read', () => {
  test('past the deadline blames no healthy drive, stores no slow request, and tells of a drive that hangs', async () => {
    const { faulty, sound, daemon } = await twoDrives({
      probe: { reader: 'builtin', tracer: 'none' },
      schedule: { rounds: '1h', compare: '300ms', pulse: '100ms' },
    });
    const { child } = daemon.start();
    onTestFinished(() => child.kill('SIGCONT'));
    await until('both rounds', () => daemon.log().match(/: read \d+ files/g).length === 2);
    // Holding the requests makes sure that the stop falls within one on each drive.
    for (const drive of [faulty, sound]) drive.hang();
    await until('a read on each drive', () => isReading(faulty) && isReading(sound));
    child.kill('SIGSTOP');
    sound.release();
    await sleep(PAST_THE_DEADLINE_MS);
    child.kill('SIGCONT');

    const unreadable = ({ findings }) => findings.filter(({ kind }) => kind === 'unreadable');
    const findings = await daemon.until('the hang', (status) => unreadable(status).length > 0 && unreadable(status));
    expect(findings).toMatchObject([{ error: 'timeout', file: expect.stringContaining(faulty.dir) }]);
    const readings = (await daemon.readings()).filter(({ file }) => file.startsWith(sound.dir));
    expect(readings.length).toBeGreaterThan(10);
    expect(readings.filter(({ error, latency_p99_us }) => error || latency_p99_us > 5e6)).toEqual([]);
    faulty.release();
  });

  test.each([
    ['pulse', 'pulse', { compare: 'off', pulse: '100ms' }],
    ['paired', 'aging-1', { compare: '100ms' }],
  ])('stores the stop in no %s reading', async (mode, slowFile, schedule) => {
    const drive = lab();
    const daemon = await daemonOn(drive.dir, { watch: SMALL, schedule: { rounds: '1h', ...schedule } });
    const { child } = daemon.start();
    onTestFinished(() => child.kill('SIGCONT'));
    await until('the round', () => /: read \d+ files/.test(daemon.log()));
    // The daemon then spends most of its time in a timed request.
    drive.age(`${drive.dir}/ssdwatch/${slowFile}`, 30_000);
    for (let stops = 0; stops < 3; stops++) {
      await daemon.untilMoreReadings(1);
      await until('a read', () => isReading(drive));
      await sleep(50);
      child.kill('SIGSTOP');
      await sleep(3000);
      child.kill('SIGCONT');
    }
    await daemon.untilMoreReadings(2);
    const readings = (await daemon.readings()).filter((reading) => reading.mode === mode);
    expect(readings.length).toBeGreaterThan(3);
    expect(readings.filter(({ latency_p99_us }) => latency_p99_us > 1e6)).toEqual([]);
  });
});
