import { chownSync, mkdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { ROOT } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { lacks } from '../../support/needs.js';
import { scratch } from '../../support/scratch.js';

describe.skipIf(lacks('root'))("on this machine's own disk", () => {
  test('an ordinary user without fio gets readings, and is told what is missing', async () => {
    const [dir, copy] = [scratch(), scratch()];
    // The checkout may lie where that user cannot read.
    for (const name of ['dist', 'package.json', 'node_modules']) run('cp', '-aH', `${ROOT}${name}`, copy);
    mkdirSync(`${copy}/bin`);
    const daemon = await daemonOn(dir, { schedule: { rounds: '5s', pulse: '500ms' } });
    for (const folder of [dir, daemon.home]) chownSync(folder, 65534, 65534);
    daemon.start({ main: `${copy}/dist/main.js`, uid: 65534, gid: 65534, cwd: copy, env: { PATH: `${copy}/bin` } });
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
    const stranger = { main: `${copy}/dist/main.js`, uid: 65533, gid: 65533, cwd: copy };
    expect(await daemon.command(['status'], stranger)).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('aging-1'),
    });
  });
});
