import { chmodSync, lstatSync, readFileSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { DAY } from '../../simulator/histories.js';
import { ROOT, until } from '../../support/cli.js';
import { withoutDriveWide } from '../../support/findings.js';
import { LAB, lacks } from '../../support/needs.js';
import { scratchFile } from '../../support/scratch.js';
import { twoDrives } from '../../support/two-drives.js';

describe.skipIf(lacks(...LAB))('a host that misbehaves', () => {
  test('the clock stepping either way stops no round and rewrites no aging file; nor is a link written through', async () => {
    const { faulty, daemon } = await twoDrives();
    const [offset, victim] = [scratchFile('0'), scratchFile('precious')];
    const step = (days) => renameSync(scratchFile(String(days * DAY)), offset);
    daemon.start({
      env: { ...process.env, CLOCK_OFFSET_FILE: offset, NODE_OPTIONS: `--import=${ROOT}test/support/stepped-clock.js` },
    });
    await daemon.untilRead(faulty.dir);
    const [aging, control] = ['aging-1', 'control'].map((name) => `${faulty.dir}/ssdwatch/${name}`);
    const { ctimeMs } = statSync(aging);
    step(-400);
    await daemon.untilRead(faulty.dir);
    await daemon.untilRead(faulty.dir);
    symlinkSync(victim, `${control}.link`);
    symlinkSync(victim, `${faulty.dir}/ssdwatch/.partial`);
    renameSync(`${control}.link`, control);
    await daemon.until('the link to show', ({ health }) =>
      health.problems.some((problem) => problem.includes('symbolic link')),
    );
    step(400);
    await until('the weekly rewrite', () => lstatSync(control).isFile());
    await daemon.untilRead(faulty.dir);
    expect([statSync(aging).ctimeMs, readFileSync(victim, 'utf8')]).toEqual([ctimeMs, 'precious']);
    expect(withoutDriveWide((await daemon.status()).findings)).toEqual([]);
  });

  test.each([
    ['prints rubbish', 'echo "{ rubbish"', /fio printed no complete report/],
    ['has no AIO', `echo '{"jobs":[{"error":38,"read":{"io_bytes":0,"runtime":0}}]}'`, /fio failed with ENOSYS/],
    ['hangs', '[ "$2" = --name=trial ] || exec sleep 200', /fio hung/],
    ['is killed', 'kill -9 $$', /fio was stopped by SIGKILL/],
  ])('when fio %s, the built-in reader stands in', async (_name, script, problem) => {
    const { daemon } = await twoDrives({ probe: { tracer: 'none' } });
    const fake = scratchFile(`#!/bin/sh\n[ "$1" = --version ] && echo fio-3.33 && exit\n${script}\n`, 'fio');
    chmodSync(fake, 0o755);
    daemon.start({ env: { ...process.env, PATH: `${fake.slice(0, -4)}:${process.env.PATH}` } });
    await daemon.untilProblem(problem);
    await daemon.untilReadings(1, 'direct');
    rmSync(fake);
    await daemon.untilNoProblem();
    const readings = await until('a direct reading by fio', async () => {
      const direct = (await daemon.readings()).filter(({ mode }) => mode === 'direct');
      return direct.at(-1).reader === 'fio' && direct;
    });
    expect([readings[0].reader, readings.filter(({ error }) => error)]).toEqual(['builtin', []]);
  });
});
