import { readdirSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MIB, run } from '../../lab/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { scratch } from '../../support/scratch.js';
import { twoDrives } from '../../support/two-drives.js';

describe.skipIf(lacks(...LAB))('a file system in trouble', () => {
  test('a file system that is not mounted gets no files beneath it, and is taken up when it returns', async () => {
    const { faulty, sound, daemon } = await twoDrives();
    daemon.start();
    await daemon.untilRead(faulty.dir);
    faulty.unmount();
    await daemon.untilProblem(/is not mounted/);
    await daemon.stop();
    // As systemd's ReadWritePaths does, which must not pass for the file system.
    run('mount', '--bind', faulty.dir, faulty.dir);
    daemon.start();
    await daemon.untilProblem(/is not mounted/).finally(() => run('umount', faulty.dir));
    await daemon.untilRead(sound.dir);
    expect(readdirSync(faulty.dir)).toEqual([]);
    faulty.mount();
    await daemon.untilNoProblem();
    await daemon.untilRead(faulty.dir);
  });

  test.each([
    ['full', /not enough room/, ({ dir }) => run('fallocate', '--length=2200M', `${dir}/ballast`)],
    ['read-only', /read-only/, ({ dir }) => run('mount', '-o', 'remount,ro', dir)],
  ])('a file system that is %s is reported, and its files are still read', async (_name, problem, spoil) => {
    const { faulty, daemon } = await twoDrives();
    daemon.start();
    await daemon.untilRead(faulty.dir);
    await daemon.stop();
    rmSync(`${faulty.dir}/ssdwatch/aging-1`);
    const left = readdirSync(`${faulty.dir}/ssdwatch`);
    spoil(faulty);
    daemon.start();
    await daemon.untilProblem(problem);
    await daemon.untilRead(faulty.dir);
    expect(readdirSync(`${faulty.dir}/ssdwatch`)).toEqual(left);
  });

  test('a full state disk is reported, costs no stored reading, and storing resumes', async () => {
    const disk = scratch();
    run('mount', '-t', 'tmpfs', '-o', 'size=8M', 'tmpfs', disk);
    onTestFinished(() => run('umount', '--lazy', disk));
    const { faulty, daemon } = await twoDrives({ state_dir: disk });
    daemon.start();
    await daemon.untilRead(faulty.dir);
    const before = await daemon.readings();
    expect(() => writeFileSync(`${disk}/ballast`, Buffer.alloc(8 * MIB))).toThrow('ENOSPC');
    await daemon.untilProblem(/the state folder: .*full/);
    expect((await fetch(`${daemon.url}/healthz`)).status).toBe(503);
    expect((await daemon.storedStatus()).health.problems[0]).toContain('its disk is full');
    rmSync(`${disk}/ballast`);
    await daemon.untilNoProblem();
    await daemon.untilMoreReadings(4);
    expect((await daemon.readings()).slice(0, before.length)).toEqual(before);
  });
});
