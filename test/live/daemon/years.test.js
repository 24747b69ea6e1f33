import { closeSync, mkdirSync, openSync, rmSync, statSync, utimesSync, writeSync } from 'node:fs';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Detectors } from '../../../dist/detect/detectors.js';
import { Store } from '../../../dist/store/store.js';
import { MIB, run, writeRandomFile } from '../../lab/lab.js';
import { until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { withoutDriveWide } from '../../support/findings.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { SMALL } from '../../support/two-drives.js';

const QUICK = { probe: { reader: 'builtin', tracer: 'none' } };
const DAY = 86_400_000;

/** Some 60 MB of hourly comparisons of a drive that is gone. Returns the database's path. */
function storeOldHistory({ settings }) {
  mkdirSync(settings.state_dir);
  const store = Store.forWriting(settings.state_dir);
  const common = { drive: 'gone', mode: 'paired', throughput_mb_per_s: 500, round: 'x'.repeat(200) };
  store.transaction(() => {
    for (let at = 0; at < 200_000; at++)
      store.readings.add({ ...common, time: Date.now() - 400 * DAY + at * 60_000, file: 'f' });
  });
  store.setCheckpoint({ readingId: store.readings.lastId(), state: new Detectors().state });
  store.closeAtRest();
  return `${settings.state_dir}/ssdwatch.db`;
}

describe.skipIf(lacks(...LAB, 'mkfs.xfs'))('in its second year', () => {
  test('accept and forget take effect in a running daemon', async () => {
    const drive = lab();
    const daemon = await daemonOn(drive.dir, { ...QUICK, watch: { files: 3 } });
    const file = `${drive.dir}/ssdwatch/aging-2`;
    const untilSlow = () =>
      daemon.until('a finding', ({ findings }) => findings.find((one) => one.file === file && one.status === 'active'));
    daemon.start();
    await daemon.until('a verdict', ({ drives }) => drives[0]?.verdict === 'healthy');
    drive.age(file, 4000);
    const first = await untilSlow();
    expect((await daemon.command(['accept', first.id])).status).toBe(0);
    await daemon.untilMoreReadings(100);
    expect((await daemon.status()).findings.filter((one) => one.file === file)).toMatchObject([
      { resolution: 'accepted' },
    ]);
    drive.age(file, 16_000);
    expect((await untilSlow()).id).not.toBe(first.id);

    drive.age(file, 0);
    const forgottenMs = Date.now();
    expect((await daemon.command(['forget', '--drive', first.drive])).status).toBe(0);
    await daemon.untilMoreReadings(50);
    expect(withoutDriveWide((await daemon.status()).findings)).toEqual([]);
    expect((await daemon.readings()).filter(({ time }) => Date.parse(time) < forgottenMs - 10_000)).toEqual([]);
  });

  test('with the rule set, it thins old history and gives the space back, while it goes on reading', async () => {
    const daemon = await daemonOn(lab().dir, { ...QUICK, watch: SMALL, history: { thin_after: '90d' } });
    const database = storeOldHistory(daemon);
    const { size } = statSync(database);
    daemon.start();
    await until('a smaller file', () => statSync(database).size < 0.6 * size);
    await daemon.untilMoreReadings(10);
    await daemon.untilNoProblem();
  });

  test('damage deep in a large database becomes a finding', async () => {
    const daemon = await daemonOn(lab().dir, { ...QUICK, watch: SMALL });
    const fd = openSync(storeOldHistory(daemon), 'r+');
    writeSync(fd, Buffer.alloc(MIB, 0xff), 0, MIB, 20 * MIB);
    closeSync(fd);
    daemon.start();
    const finding = await daemon.until('the finding', ({ findings }) =>
      findings.find(({ kind }) => kind === 'monitor'),
    );
    expect(finding).toMatchObject({ problem: 'state-damaged', summary: expect.stringContaining('is damaged') });
  });

  test('a socket at a tracked name is a problem and no finding, and a time in the future is no age', async () => {
    const drive = lab();
    const [socket, future] = ['socket', 'future'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 2));
    utimesSync(future, new Date(), new Date(Date.now() + 400 * DAY));
    rmSync(socket);
    const server = createServer().listen(socket);
    onTestFinished(() => server.close());
    const daemon = await daemonOn(drive.dir, { ...QUICK, watch: { ...SMALL, track: [socket, future] } });
    daemon.start();
    await daemon.untilProblem(/socket: not a regular file/);
    await daemon.untilMoreReadings(30);
    const { findings, files } = await daemon.status();
    expect(withoutDriveWide(findings)).toEqual([]);
    expect(Date.parse(files.find(({ file }) => file === future).written_at)).toBeLessThan(Date.now());
  });

  test('a file system that has shut down stops no command, and the other drive is watched', async () => {
    const [dead, sound] = [lab({ type: 'xfs' }), lab()];
    mkdirSync(`${dead.dir}/data`);
    const daemon = await daemonOn([`${dead.dir}/data`, sound.dir], { ...QUICK, watch: SMALL });
    run('xfs_io', '-x', '-c', 'shutdown', dead.dir);
    daemon.start();
    await daemon.untilRead(sound.dir);
    const finding = await daemon.until('a finding', ({ findings }) => findings[0]);
    expect(finding).toMatchObject({ kind: 'monitor', dir: `${dead.dir}/data` });
    for (const args of [['status'], ['export'], ['report', '--json']])
      expect(await daemon.command(args), args[0]).toMatchObject({ status: 0, stderr: '' });
    const { checks } = JSON.parse((await daemon.command(['doctor', '--json'])).stdout);
    expect(checks.filter(({ status }) => status === 'failed').map(({ subject }) => subject)).toEqual([
      `${dead.dir}/data`,
    ]);
  });

  test('a drive that hangs stops no command', async () => {
    const [hung, sound] = [lab(), lab()];
    mkdirSync(`${hung.dir}/data`);
    const daemon = await daemonOn([`${hung.dir}/data`, sound.dir], { ...QUICK, watch: SMALL });
    // So that nothing of it is cached.
    hung.unmount();
    hung.mount();
    hung.hang();
    daemon.start();
    await daemon.untilRead(sound.dir);
    const finding = await daemon.until('a finding', ({ findings }) => findings[0]);
    expect(finding).toMatchObject({ kind: 'monitor', dir: `${hung.dir}/data` });
    expect((await daemon.command(['status'])).status).toBe(0);
    const { checks } = JSON.parse((await daemon.command(['doctor', '--json'])).stdout);
    expect(checks.filter(({ status }) => status === 'failed')).toMatchObject([
      { detail: expect.stringContaining('not answer') },
    ]);
    hung.release();
  });
});
