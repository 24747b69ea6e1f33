import {
  appendFileSync,
  chmodSync,
  existsSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { tracefsInstances } from '../../src/host/detached-mounts.js';
import { MIB, run, writeRandomFile } from '../lab/lab.js';
import { DAY } from '../simulator/histories.js';
import { ROOT, until } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratch, scratchFile } from '../support/scratch.js';

const SMALL = { files: 1, file_size: '1MiB' };

/** A daemon on a drive that will have a fault and on one that will not. */
async function twoDrives(settings = {}) {
  const [faulty, sound] = [lab(), lab()];
  const daemon = await daemonOn([faulty.dir, sound.dir], { watch: SMALL, ...settings });
  const readAt = ({ files }, dir) => files.find(({ file }) => file === `${dir}/ssdwatch/control`)?.read_at;
  const untilRead = async (dir) => {
    const before = readAt(await daemon.until('the API', (status) => status), dir);
    await daemon.until(`a reading in ${dir}`, (status) => readAt(status, dir) && readAt(status, dir) !== before);
  };
  const untilProblem = (pattern) =>
    daemon.until(`the problem ${pattern}`, ({ health }) => health.problems.some((problem) => pattern.test(problem)));
  const untilNoProblem = () => daemon.until('no problem', ({ health }) => health.problems.length === 0);
  return { faulty, sound, daemon, untilRead, untilProblem, untilNoProblem };
}

describe.skipIf(lacks(...LAB))('faults', () => {
  test('a read that fails, and then one that hangs through a reload: no pile of processes, and the other drive goes on', {
    timeout: 360_000,
  }, async () => {
    const { faulty, sound, daemon, untilRead, untilProblem, untilNoProblem } = await twoDrives({
      schedule: { pulse: '300ms' },
    });
    const { child } = daemon.start();
    await untilRead(faulty.dir);
    faulty.fail(`${faulty.dir}/ssdwatch/aging-1`, 0, 1);
    await daemon.until(
      'EIO',
      ({ findings, drives }) =>
        findings.some(({ error }) => error === 'EIO') && drives.some(({ verdict }) => verdict === 'unreadable'),
    );
    rmSync(`${faulty.dir}/ssdwatch/aging-1`);
    await daemon.until(
      'its end',
      ({ findings }) => findings.find(({ error }) => error === 'EIO').status === 'resolved',
    );

    faulty.control('hang', 125_000);
    await daemon.until('the timeout', ({ findings }) => findings.some(({ error }) => error === 'timeout'));
    await untilRead(sound.dir);
    child.kill('SIGHUP');
    await until('the reload', () => daemon.log().split('serving http').length === 3);
    await untilProblem(/a read is stuck/);
    await untilRead(sound.dir);
    const children = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').split(' ').filter(Boolean);
    expect(children.length).toBeLessThanOrEqual(2);
    await untilNoProblem();
    await untilRead(faulty.dir);
  });

  test("a drive's finding stands while it is missing, and resolves once it has been replaced", async () => {
    const { faulty, daemon, untilRead, untilProblem } = await twoDrives();
    const statuses = ({ findings }) => findings.map(({ status }) => status).join();
    daemon.start();
    await untilRead(faulty.dir);
    faulty.fail(`${faulty.dir}/ssdwatch/aging-1`, 0, 1);
    await daemon.until('EIO', (status) => statuses(status) === 'active');
    faulty.unmount();
    await untilProblem(/is not mounted/);
    await sleep(12_000);
    expect(statuses(await daemon.status())).toBe('active');
    const spare = lab();
    run('mount', '--bind', spare.dir, faulty.dir);
    await daemon
      .until('its end', (status) => statuses(status) === 'resolved')
      .finally(() => run('umount', '--lazy', faulty.dir));
  });

  test('a file system that is not mounted gets no files beneath it, and is taken up when it returns', async () => {
    const { faulty, sound, daemon, untilRead, untilProblem, untilNoProblem } = await twoDrives();
    daemon.start();
    await untilRead(faulty.dir);
    faulty.unmount();
    await untilProblem(/is not mounted/);
    await daemon.stop();
    // As systemd's ReadWritePaths does, which must not pass for the file system.
    run('mount', '--bind', faulty.dir, faulty.dir);
    daemon.start();
    await untilProblem(/is not mounted/).finally(() => run('umount', faulty.dir));
    await untilRead(sound.dir);
    expect(readdirSync(faulty.dir)).toEqual([]);
    faulty.mount();
    await untilNoProblem();
    await untilRead(faulty.dir);
  });

  test.each([
    ['full', /not enough room/, ({ dir }) => run('fallocate', '--length=2200M', `${dir}/ballast`)],
    ['read-only', /read-only/, ({ dir }) => run('mount', '-o', 'remount,ro', dir)],
  ])('a file system that is %s is reported, and its files are still read', async (_name, problem, spoil) => {
    const { faulty, daemon, untilRead, untilProblem } = await twoDrives();
    daemon.start();
    await untilRead(faulty.dir);
    await daemon.stop();
    rmSync(`${faulty.dir}/ssdwatch/aging-1`);
    spoil(faulty);
    daemon.start();
    await untilProblem(problem);
    await untilRead(faulty.dir);
    expect(readdirSync(`${faulty.dir}/ssdwatch`)).toEqual(['control']);
  });

  test('a full state disk is reported, costs no stored reading, and storing resumes', async () => {
    const disk = scratch();
    run('mount', '-t', 'tmpfs', '-o', 'size=8M', 'tmpfs', disk);
    onTestFinished(() => run('umount', '--lazy', disk));
    const { faulty, daemon, untilRead, untilProblem, untilNoProblem } = await twoDrives({ state_dir: disk });
    daemon.start();
    await untilRead(faulty.dir);
    const before = await daemon.readings();
    expect(() => writeFileSync(`${disk}/ballast`, Buffer.alloc(8 * MIB))).toThrow('ENOSPC');
    await untilProblem(/the state folder: .*full/);
    expect((await fetch(`${daemon.url}/healthz`)).status).toBe(503);
    expect((await daemon.storedStatus()).health.problems[0]).toContain('its disk is full');
    rmSync(`${disk}/ballast`);
    await untilNoProblem();
    await daemon.untilMoreReadings(4);
    expect((await daemon.readings()).slice(0, before.length)).toEqual(before);
  });

  test('the clock stepping either way stops no round and rewrites no aging file; nor is a link written through', async () => {
    const { faulty, daemon, untilRead } = await twoDrives();
    const [offset, victim] = [scratchFile('0'), scratchFile('precious')];
    const step = (days) => renameSync(scratchFile(String(days * DAY)), offset);
    daemon.start({
      env: { ...process.env, CLOCK_OFFSET_FILE: offset, NODE_OPTIONS: `--import=${ROOT}test/support/stepped-clock.js` },
    });
    await untilRead(faulty.dir);
    const [aging, control] = ['aging-1', 'control'].map((name) => `${faulty.dir}/ssdwatch/${name}`);
    const { ctimeMs } = statSync(aging);
    step(-400);
    await untilRead(faulty.dir);
    await untilRead(faulty.dir);
    symlinkSync(victim, `${control}.link`);
    symlinkSync(victim, `${faulty.dir}/ssdwatch/.partial`);
    renameSync(`${control}.link`, control);
    await daemon.until('the link to show', ({ health }) =>
      health.problems.some((problem) => problem.includes('symbolic link')),
    );
    step(400);
    await until('the weekly rewrite', () => lstatSync(control).isFile());
    await untilRead(faulty.dir);
    expect([statSync(aging).ctimeMs, readFileSync(victim, 'utf8')]).toEqual([ctimeMs, 'precious']);
    expect((await daemon.status()).findings).toEqual([]);
  });

  test('a tracked file that is appended to, replaced or deleted is new data or a problem, never a finding', async () => {
    const drive = lab();
    const file = writeRandomFile(`${drive.dir}/block`, 2);
    const daemon = await daemonOn(drive.dir, { watch: { ...SMALL, track: [file] } });
    const untilFile = (what, holds) =>
      daemon.until(what, ({ files }) => files.filter(({ role }) => role === 'user').find(holds));
    daemon.start();
    const first = await untilFile('a reading', ({ size_bytes }) => size_bytes === 2 * MIB);
    appendFileSync(file, Buffer.alloc(MIB, 1));
    expect((await untilFile('the new size', ({ size_bytes }) => size_bytes === 3 * MIB)).written_at).not.toBe(
      first.written_at,
    );
    renameSync(writeRandomFile(`${drive.dir}/other`, 5), file);
    await untilFile('the replacement', ({ size_bytes }) => size_bytes === 5 * MIB);
    rmSync(file);
    await daemon.until('the problem', ({ health }) => health.problems.includes(`${file}: no such file or folder`));
    expect([(await daemon.status()).findings, existsSync(file)]).toEqual([[], false]);
  });

  test.each([
    ['prints rubbish', 'echo "{ rubbish"', /fio printed no complete report/],
    ['is killed', 'kill -9 $$', /fio was stopped by SIGKILL/],
  ])('when fio %s, the built-in reader stands in', async (_name, script, problem) => {
    const { faulty, daemon, untilRead, untilProblem, untilNoProblem } = await twoDrives();
    const fake = scratchFile(`#!/bin/sh\n[ "$1" = --version ] && echo fio-3.33 && exit\n${script}\n`, 'fio');
    chmodSync(fake, 0o755);
    daemon.start({ env: { ...process.env, PATH: `${fake.slice(0, -4)}:${process.env.PATH}` } });
    await untilProblem(problem);
    await untilRead(faulty.dir);
    rmSync(fake);
    await untilNoProblem();
    const readings = (await daemon.readings()).filter(({ file }) => file);
    expect([readings[0].reader, readings.at(-1).reader, readings.filter(({ error }) => error)]).toEqual([
      'builtin',
      'fio',
      [],
    ]);
  });

  test("after a kill in mid-trace, the next start removes its own leftovers and nobody else's", async () => {
    const drive = lab();
    const instances = tracefsInstances();
    mkdirSync(`${instances}/ssdwatch-test-bystander`);
    onTestFinished(() => rmdirSync(`${instances}/ssdwatch-test-bystander`));
    drive.control('drive', 300, 4);
    const daemon = await daemonOn(drive.dir, { probe: { tracer: 'tracefs' } });
    const { child } = daemon.start();
    const leftovers = () =>
      [instances, tmpdir()].flatMap((folder) => readdirSync(folder).filter((name) => name.includes(`-${child.pid}-`)));
    await until('a reading under way', () => leftovers().length === 2);
    await daemon.stop('SIGKILL');
    expect(leftovers()).toHaveLength(2);
    daemon.start();
    await until('the clean-up', () => leftovers().length === 0);
    expect(readdirSync(instances)).toContain('ssdwatch-test-bystander');
  });

  test('SIGHUP takes up good settings, and keeps the old ones in place of bad', async () => {
    const { faulty, sound, daemon, untilRead, untilProblem, untilNoProblem } = await twoDrives();
    const [first, second] = daemon.settings.watch;
    const { child } = daemon.start();
    const reload = (watch) => {
      daemon.settings.watch = watch;
      daemon.save();
      child.kill('SIGHUP');
    };
    await untilRead(faulty.dir);
    for (const [bad, cause] of [
      [{ ...first, fils: 2 }, /refused.*did you mean files/],
      [{ dir: '/dev/shm' }, /refused.*tmpfs/],
    ]) {
      reload([bad]);
      await untilProblem(cause);
      await untilRead(sound.dir);
    }
    reload([{ ...second, files: 2 }]);
    await untilNoProblem();
    await daemon.until(
      'the new files',
      ({ files }) => files.length === 3 && files.every(({ file }) => file.startsWith(sound.dir)),
    );
  });
});
