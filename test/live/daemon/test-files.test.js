import { existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { filesDue } from '../../../dist/probe/test-files.js';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { identity } from '../../support/identity.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { scratch } from '../../support/scratch.js';

describe.skipIf(lacks(...LAB))("the daemon's own files", () => {
  test('a kill while the files are written costs nothing, and no restart rewrites an aging file', async () => {
    const drive = lab({ mib: 4096 });
    const folder = `${drive.dir}/ssdwatch`;
    const daemon = await daemonOn(drive.dir, { watch: { files: 6, file_size: '128MiB' } });
    daemon.start();
    await until('a half-written file', () => existsSync(`${folder}/aging-1`) && existsSync(`${folder}/.partial`));
    await daemon.kill();
    const first = identity(`${folder}/aging-1`);
    rmSync(daemon.settings.state_dir, { recursive: true });
    daemon.start();
    await daemon.untilMoreReadings(3);
    await daemon.until('a reading', ({ files }) => files.some(({ read_at }) => read_at));
    const sizesMib = readdirSync(folder).map((name) => statSync(`${folder}/${name}`).size / MIB);
    expect(sizesMib.sort()).toEqual([...Array(9).fill(128), ...Array(4).fill(64)]);
    expect(identity(`${folder}/aging-1`)).toBe(first);
    expect(daemon.log()).toMatch(/writing \d files? in .*% of/);
  });

  test('files that would crowd the file system are refused, with the sizes', async () => {
    const drive = lab({ mib: 2048 });
    const daemon = await daemonOn(drive.dir, { watch: { files: 8, file_size: '256MiB' } });
    daemon.start();
    const sizes = /need 2.3 GiB, 1.\d GiB of 1.9 GiB is free, and 1 GiB/;
    await daemon.until('the note', ({ drives }) => drives[0].limits.some((limit) => sizes.test(limit)));
    expect(readdirSync(drive.dir)).toEqual(['lost+found']);
  });

  test('a symbolic link in place of the folder is not followed', async () => {
    const [dir, elsewhere] = [scratch(), scratch()];
    const names = ['aging-1', 'aging-2', 'control'];
    for (const name of names) writeRandomFile(`${elsewhere}/${name}`, 1);
    symlinkSync(elsewhere, `${dir}/ssdwatch`);
    const { status, stderr } = await (await daemonOn(dir)).start().ended;
    expect([status, stderr, readdirSync(elsewhere)]).toEqual([
      2,
      expect.stringContaining('not a symbolic link'),
      names,
    ]);
  });

  test("someone else's folder of that name is left alone", async () => {
    const dir = scratch();
    mkdirSync(`${dir}/ssdwatch/src`, { recursive: true });
    const { status, stderr } = await (await daemonOn(dir)).start().ended;
    expect([status, stderr, readdirSync(`${dir}/ssdwatch`)]).toEqual([
      2,
      expect.stringContaining('holds other files'),
      ['src'],
    ]);
  });

  test('a drive on which no old file can be measured is not called healthy', async () => {
    const { dir } = lab();
    mkdirSync(`${dir}/ssdwatch`);
    run('truncate', '--size=8M', `${dir}/ssdwatch/aging-1`);
    symlinkSync('/etc/passwd', `${dir}/ssdwatch/aging-2`);
    const daemon = await daemonOn(dir);
    daemon.start();
    await daemon.untilReadings(6, 'direct');
    const { drives, files } = await daemon.status();
    expect(drives[0].verdict).toBe('not-measurable');
    expect(files.slice(0, 3).map(({ problem }) => problem)).toEqual([
      expect.stringMatching(/cached|not compared/),
      'is a symbolic link',
      undefined,
    ]);
  });

  test('after a week the control and pulse files are due, and never an aging file', async () => {
    const dir = scratch();
    const files = ['aging', 'control', 'pulse'].map((role) => ({ role, file: writeRandomFile(`${dir}/${role}`, 1) }));
    const dueAfter = async (days) => (await filesDue(files, Date.now() + days * 86_400_000)).map(({ role }) => role);
    expect([await dueAfter(6.9), await dueAfter(7.1), await dueAfter(900)]).toEqual([
      [],
      ['control', 'pulse'],
      ['control', 'pulse'],
    ]);
  });

  test('two of eight aging files are read once a day, across restarts', async () => {
    const daemon = await daemonOn(lab().dir, {
      watch: { files: 8, file_size: '1MiB' },
      probe: { reader: 'builtin', tracer: 'none' },
    });
    const modes = ['direct', 'paired'];
    const countsOf = (readings, name) =>
      modes.map((wanted) => readings.filter(({ file, mode }) => mode === wanted && file.endsWith(name)).length);
    let before = [0, 0];
    for (const _ of ['first run', 'second run']) {
      daemon.start();
      await daemon.until('two more readings in each mode', async () =>
        countsOf(await daemon.readings(), 'aging-6').every((count, at) => count >= before[at] + 2),
      );
      await daemon.stop();
      before = countsOf(await daemon.readings(), 'aging-6');
    }
    const readings = await daemon.readings();
    for (const daily of ['aging-7', 'aging-8']) expect(countsOf(readings, daily)).toEqual([1, 1]);
  });
});
