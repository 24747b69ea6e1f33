import { chownSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { asNobody, NOBODY } from '../../support/checkout.js';
import { daemonOn, USUAL_TOOLS } from '../../support/daemon.js';
import { lacks } from '../../support/needs.js';
import { scratch } from '../../support/scratch.js';

describe.skipIf(lacks('root'))("on this machine's own disk", () => {
  test('an ordinary user without fio gets readings, and is told what is missing', async () => {
    const [dir, nobody] = [scratch(), await asNobody()];
    const daemon = await daemonOn(dir, { ...USUAL_TOOLS, schedule: { rounds: '5s', pulse: '500ms' } });
    for (const folder of [dir, daemon.home]) chownSync(folder, NOBODY, NOBODY);
    daemon.start({ ...nobody, env: { PATH: scratch() } });
    await daemon.untilReadings(3, 'buffered', 'direct', 'pulse', 'passive');
    const { drives, health } = await daemon.status();
    expect(drives).toMatchObject([{ reader: 'builtin', source: 'reader' }]);
    expect(drives[0].limits).toEqual(
      expect.arrayContaining(['fio is not used: fio is not installed', expect.stringContaining('tracefs is not used')]),
    );
    expect(health.problems).toEqual([]);
    const usable = (await daemon.readings()).filter(
      ({ flags, throughput_mb_per_s }) => !flags.includes('cached') && throughput_mb_per_s > 0,
    );
    expect(usable.map(({ mode }) => mode)).toEqual(expect.arrayContaining(['buffered', 'direct', 'pulse']));
    expect(await daemon.readings()).toContainEqual(expect.objectContaining({ mode: 'passive', file: '' }));

    await daemon.stop();
    const stranger = { ...nobody, uid: 65533, gid: 65533 };
    expect(await daemon.command(['status'], stranger)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('aging-1'),
    });
  });
});
