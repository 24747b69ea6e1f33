import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { alertedDaemon } from '../../support/alerted.js';
import { MAIN, start, until } from '../../support/cli.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { scratch, scratchFile } from '../../support/scratch.js';

async function onOwnDisk(type, settings = {}) {
  const disk = lab({ type, mib: 512 });
  const all = await alertedDaemon({ state_dir: `${disk.dir}/state`, ...settings });
  const thaw = () => spawnSync('sh', ['-c', 'PATH=$PATH:/usr/sbin:/sbin fsfreeze -u "$0"', disk.dir]);
  onTestFinished(thaw);
  const codeOf = async (path) => (await fetch(all.daemon.url + path)).status;
  return { ...all, disk, thaw, freeze: () => run('fsfreeze', '-f', disk.dir), codeOf };
}

async function reload(daemon, child) {
  const { started_at } = (await daemon.status()).health;
  child.kill('SIGHUP');
  await daemon.until('the reload', ({ health }) => health.started_at !== started_at);
}

async function expectAnswers({ daemon, codeOf }) {
  const paths = ['/', '/metrics', '/api/v1/findings', '/healthz', '/api/v1/readings'];
  expect(await Promise.all(paths.map(codeOf))).toEqual([200, 200, 200, 503, 503]);
  expect(await daemon.command(['status', '--check'])).toMatchObject({
    status: 2,
    stdout: expect.stringContaining('not being stored'),
  });
  expect((await daemon.command(['alerts', 'test'])).status).toBe(0);
  const { checks } = JSON.parse((await daemon.command(['doctor', '--json'])).stdout);
  expect(checks.find(({ subject }) => subject.startsWith('state in'))).toMatchObject({
    status: 'failed',
    detail: expect.stringContaining('not being stored'),
  });
}

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'fsfreeze'))('a state disk', () => {
  test('that hangs, with the log on it, stops no answer, reload or alert, and costs no reading', async () => {
    const all = await onOwnDisk('ext4');
    const { drive, daemon, disk, told, untilTold } = all;
    const command = [process.execPath, MAIN, 'run', '--config', daemon.config];
    const running = start('sh', ['-c', 'exec "$@" 2> "$0"', `${disk.dir}/log`, ...command]);
    onTestFinished(() => all.thaw() && running.stop());
    await daemon.untilRead(drive.dir);
    await all.codeOf('/');
    all.freeze();
    const frozenMs = Date.now();
    await untilTold('raised state-unwritable');
    const toldMs = Date.now();
    await reload(daemon, running.child);
    await expectAnswers(all);
    expect(told()).toEqual(['raised state-unwritable']);
    drive.fail(`${drive.dir}/ssdwatch/aging-1`, 0, 1);
    await untilTold('raised unreadable');
    all.thaw();
    await untilTold('resolved state-unwritable');
    const times = (await daemon.readings()).map(({ time }) => Date.parse(time));
    expect(times.filter((time) => time > frozenMs && time < toldMs).length).toBeGreaterThan(10);
    expect(told()).toEqual(['raised state-unwritable', 'raised unreadable', 'resolved state-unwritable']);
    await running.stop();
    expect(readFileSync(`${disk.dir}/log`, 'utf8')).toMatch(/does not answer.*stopped/s);
  });

  test('that hangs holds up neither a check without the API nor a stop, and gets the last readings later', async () => {
    const { daemon, freeze, thaw, untilTold } = await onOwnDisk('ext4', { http: { listen: 'off' } });
    daemon.start();
    await until('a round', () => daemon.log().includes(': read '));
    freeze();
    await untilTold('raised state-unwritable');
    const toldMs = Date.now();
    expect(await daemon.command(['status', '--check'])).toMatchObject({
      status: 3,
      stdout: expect.stringContaining('does not answer'),
    });
    expect((await daemon.command(['doctor'])).stdout).toMatch(/failed +the disk of .* does not answer/);
    expect((await daemon.stop()).status).toBe(0);
    thaw();
    await until('the readings', async () => (await daemon.readings()).some(({ time }) => Date.parse(time) > toldMs));
  });

  test.each(['xfs', 'ext4'])('whose %s shuts down is told, can be unmounted, and is used again', async (type) => {
    const all = await onOwnDisk(type);
    const { drive, daemon, disk, told, untilTold } = all;
    const { child } = daemon.start();
    await daemon.untilRead(drive.dir);
    const before = await daemon.readings();
    await all.codeOf('/');
    run('xfs_io', '-x', '-c', 'shutdown', disk.dir);
    await untilTold('raised state-unwritable');
    const toldMs = Date.now();
    await reload(daemon, child);
    await expectAnswers(all);
    expect(await daemon.command(['backup', '--out', scratchFile('')])).toMatchObject({
      status: 1,
      stderr: expect.not.stringContaining('--out'),
    });
    await until('the unmount', () => run('umount', disk.dir) === '');
    await daemon.untilProblem(/is not mounted/);
    expect(readdirSync(disk.dir)).toEqual([]);
    disk.mount();
    await untilTold('resolved state-unwritable');
    const after = await daemon.readings();
    expect(after.slice(0, before.length)).toEqual(before);
    expect(after.filter(({ time }) => Math.abs(Date.parse(time) - toldMs) < 4000)).not.toEqual([]);
    expect(new Set(after.map((reading) => JSON.stringify(reading))).size).toBe(after.length);
    expect(told()).toEqual(['raised state-unwritable', 'resolved state-unwritable']);
  });

  test.skipIf(lacks('fio'))(
    'that hangs, with the temporary folder on it, holds up no reading through fio',
    async () => {
      const { drive, daemon, disk, freeze, told, untilTold } = await onOwnDisk('ext4', { probe: { reader: 'fio' } });
      daemon.start({ env: { ...process.env, TMPDIR: disk.dir } });
      await daemon.untilRead(drive.dir);
      freeze();
      await untilTold('raised state-unwritable');
      await daemon.untilRead(drive.dir);
      expect(told()).toEqual(['raised state-unwritable']);
    },
  );

  test('that has died is told of, though each reload comes before a finding is due', async () => {
    const { drive, daemon, disk, untilTold } = await onOwnDisk('xfs');
    const { child } = daemon.start();
    await daemon.untilRead(drive.dir);
    const reloads = setInterval(() => child.kill('SIGHUP'), 900);
    onTestFinished(() => clearInterval(reloads));
    run('xfs_io', '-x', '-c', 'shutdown', disk.dir);
    await untilTold('raised state-unwritable');
    expect(daemon.log()).toMatch(/not being stored.*reloading the settings.*state-unwritable/s);
  });

  test('that has died can be left for another by a reload', async () => {
    const { drive, daemon, disk, untilTold } = await onOwnDisk('xfs');
    const { child } = daemon.start();
    await daemon.untilRead(drive.dir);
    run('xfs_io', '-x', '-c', 'shutdown', disk.dir);
    await untilTold('raised state-unwritable');
    const toldMs = Date.now();
    daemon.settings.state_dir = `${scratch()}/new`;
    daemon.save();
    await reload(daemon, child);
    await untilTold('resolved state-unwritable');
    expect(Date.parse((await daemon.readings())[0].time)).toBeLessThan(toldMs);
  });
});

describe.skipIf(lacks(...LAB))('the daemon', () => {
  test('tells of a state folder that is removed, and writes it again', async () => {
    const { drive, daemon, untilTold } = await alertedDaemon();
    daemon.start();
    await daemon.untilRead(drive.dir);
    const before = await daemon.readings();
    // The writer may put a file back between the removal of the last one and that of the folder.
    await until('its removal', () => rmSync(daemon.settings.state_dir, { recursive: true }) === undefined);
    await untilTold('raised state-replaced');
    await daemon.untilMoreReadings(5);
    expect((await daemon.readings()).slice(0, before.length)).toEqual(before);
    expect((await daemon.command(['run'])).stderr).toContain('already running');
  });

  test.each([
    ['a rejection', 'Promise.reject(new Error("a planted bug"))'],
    ['an exception', 'throw new Error("a planted bug")'],
  ])('tells of %s that nothing handles, and starts its tasks afresh', async (_name, bug) => {
    const { drive, daemon, untilTold } = await alertedDaemon();
    const plant = scratchFile(`process.on('SIGUSR2', () => { ${bug}; });`, 'plant.cjs');
    const { child } = daemon.start({ env: { ...process.env, NODE_OPTIONS: `--require ${plant}` } });
    await daemon.untilRead(drive.dir);
    const { started_at } = (await daemon.status()).health;
    child.kill('SIGUSR2');
    await untilTold('raised internal-error');
    await daemon.until('the restart', ({ health }) => health.started_at !== started_at);
    await daemon.untilRead(drive.dir);
    expect(daemon.log()).toMatch(/an internal error: Error: a planted bug.*plant\.cjs/);
    await daemon.untilNoProblem();
  });
});
