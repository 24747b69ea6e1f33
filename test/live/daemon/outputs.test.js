import { existsSync, readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run } from '../../lab/lab.js';
import { randomFrom } from '../../simulator/random.js';
import { alertmanager } from '../../support/alertmanager.js';
import { ROOT, start, until } from '../../support/cli.js';
import { daemonOn } from '../../support/daemon.js';
import { influxd } from '../../support/influxd.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';
import { receiver } from '../../support/receiver.js';
import { scratch } from '../../support/scratch.js';

const QUICK = { probe: { reader: 'builtin', tracer: 'none' }, watch: { file_size: '1MiB' } };

describe.skipIf(lacks(...LAB, 'influxd', 'promtool', 'prometheus-alertmanager'))('outputs of the daemon', () => {
  test('the Prometheus rules pass their checks', () => {
    expect(run('promtool', 'check', 'rules', `${ROOT}prometheus/rules.yml`)).toContain('SUCCESS');
    expect(run('promtool', 'test', 'rules', `${ROOT}prometheus/rules.test.yml`)).toContain('SUCCESS');
  });

  test('a finding reaches a webhook, a command, Alertmanager and /metrics, and so does its end', async () => {
    const [hook, pager] = [await receiver(), await receiver()];
    const [drive, manager, inbox] = [lab(), await alertmanager(pager), `${scratch()}/a b; $c`];
    const alert = [
      { webhook: `${hook.url}/s3cret` },
      { command: ['tee', '--append', inbox] },
      { alertmanager: manager.url },
    ].map((destination) => ({ ...destination, kinds: ['unreadable', 'monitor'] }));
    const daemon = await daemonOn(drive.dir, { ...QUICK, alert });
    daemon.start();
    await daemon.untilMoreReadings(6);
    expect(JSON.parse((await daemon.command(['alerts', 'test', '--json'])).stdout)).toMatchObject({
      through_daemon: true,
      results: Array(3).fill({ delivered: true }),
    });

    const file = `${drive.dir}/ssdwatch/aging-1`;
    hook.answer = () => [503];
    drive.fail(file, 0, 1);
    await daemon.until('the failure to show', ({ health }) =>
      health.problems.some((problem) => problem.includes('HTTP 503')),
    );
    hook.answer = () => [200];
    const [{ labels }] = await until(
      'the alert',
      async () => (await manager.findings()).length > 0 && manager.findings(),
    );
    expect(labels).toMatchObject({ kind: 'unreadable', file, severity: 'critical' });

    const metrics = await (await fetch(`${daemon.url}/metrics`)).text();
    expect(await start('promtool', ['check', 'metrics'], { input: metrics }).ended).toMatchObject({ status: 0 });
    expect(metrics).toMatch(/^ssdwatch_finding_loss_ratio\{.*kind="unreadable".*\} 1$/m);
    for (const name of readFileSync(`${ROOT}prometheus/rules.yml`, 'utf8').match(/ssdwatch_\w+/g))
      expect(metrics).toContain(`\n${name}`);

    const paged = () =>
      pager.messages().flatMap(({ status, groupLabels }) => (groupLabels.id === labels.id ? status : []));
    await until('the page', () => paged().length > 0);
    const check = async (...flags) => (await daemon.command(['status', '--check', ...flags])).status;
    expect(await check('--ignore-acknowledged')).toBe(2);
    expect((await daemon.command(['alerts', 'ack', labels.id])).status).toBe(0);
    await until('the silence', async () => (await manager.findings())[0].status.state === 'suppressed');
    await daemon.untilNoProblem();
    const checks = async () => {
      // Beside other tests the lab drive may truly have slowed.
      for (const { id, kind } of (await daemon.status()).findings)
        if (kind === 'drive-wide') await daemon.command(['alerts', 'ack', id]);
      return [await check(), await check('--ignore-acknowledged')];
    };
    await expect.poll(checks).toEqual([2, 0]);
    expect(await (await fetch(`${daemon.url}/metrics`)).text()).toMatch(/^ssdwatch_finding_acknowledged\{.*\} 1$/m);
    rmSync(file);
    await expect.poll(paged).toEqual(['firing', 'resolved']);
    expect(await manager.silences()).toEqual(['expired']);
    await until('the end', async () => (await manager.findings()).length === 0 && hook.messages().length === 3);
    await daemon.stop();
    expect(hook.messages().map(({ event }) => event)).toEqual(['test', 'raised', 'resolved']);
    const piped = readFileSync(inbox, 'utf8').trim().split('\n');
    expect(piped.map((line) => JSON.parse(line).text)).toEqual(hook.messages().map(({ text }) => text));
    expect(daemon.log() + JSON.stringify(await daemon.storedStatus())).not.toContain('s3cret');
  });

  test('a message that a wrong address keeps back shows in status, and arrives once that is mended', async () => {
    const hook = await receiver(({ url }) => (url === '/right' ? [200] : [400, 'API key not valid']));
    const drive = lab();
    const daemon = await daemonOn(drive.dir, {
      ...QUICK,
      alert: [{ webhook: `${hook.url}/wrong`, kinds: ['unreadable'] }],
    });
    daemon.start();
    await daemon.untilMoreReadings(6);
    const file = `${drive.dir}/ssdwatch/aging-1`;
    drive.fail(file, 0, 1);
    await daemon.untilProblem(/API key not valid \(check the settings/);
    rmSync(file);
    await daemon.until('the end', ({ findings }) =>
      findings.some(({ kind, status }) => kind === 'unreadable' && status === 'resolved'),
    );
    await daemon.stop();
    daemon.settings.alert[0].webhook = `${hook.url}/right`;
    daemon.save();
    daemon.start();
    await expect.poll(() => hook.messages().map(({ event }) => event)).toEqual(['raised', 'resolved']);
  });

  test('a trial fails where a real alert would', async () => {
    const hook = await receiver();
    const daemon = await daemonOn(lab().dir, {
      ...QUICK,
      alert: [{ command: ['sh', '-c', 'sleep 40 & test -z "$BROKEN"'] }],
    });
    expect((await daemon.command(['alerts', 'test'])).status).toBe(0);
    daemon.start({ env: { ...process.env, BROKEN: 'in the daemon alone' } });
    await daemon.untilMoreReadings(6);
    daemon.settings.alert.push({ webhook: hook.url });
    daemon.save();
    const { status, stdout } = await daemon.command(['alerts', 'test']);
    expect([status, stdout]).toEqual([1, expect.stringMatching(/sh exited with 1\n.*does not have this destination/)]);
  });

  test('a hung InfluxDB delays no reading, shows in status, and later gets everything', async () => {
    const influx = await (await influxd(scratch())).start();
    onTestFinished(() => influx.stop('SIGKILL'));
    const daemon = await daemonOn(lab().dir, { ...QUICK, influxdb: { url: influx.url } });
    influx.signal('SIGSTOP');
    daemon.start();
    const health = await daemon.until('the problem', ({ health }) => health.problems.length > 0 && health);
    expect(health.problems).toEqual([expect.stringMatching(/^InfluxDB: no reply in time/)]);
    expect(health.influxdb.backlog_readings).toBeGreaterThan(30);
    influx.signal('SIGCONT');
    await daemon.until(
      'the backlog to drain',
      ({ health }) => health.problems.length === 0 && health.influxdb.backlog_readings < 10,
    );
  });

  test('after 50 kills, InfluxDB holds exactly the stored readings and every alert has arrived', {
    timeout: 420_000,
  }, async () => {
    const [random, drive, hook] = [randomFrom(7), lab(), await receiver()];
    const influx = await (await influxd(scratch())).start();
    onTestFinished(() => influx.stop());
    const daemon = await daemonOn(drive.dir, {
      ...QUICK,
      schedule: { rounds: '300ms', pulse: '100ms' },
      influxdb: { url: influx.url },
      alert: [{ webhook: hook.url, kinds: ['unreadable'] }],
    });
    daemon.start();
    await daemon.untilMoreReadings(10);
    const file = `${drive.dir}/ssdwatch/aging-1`;
    const isUnreadable = ({ findings }) =>
      findings.some(({ kind, status }) => kind === 'unreadable' && status === 'active');
    for (let kill = 0; kill < 50; kill++) {
      await sleep(random.between(100, 2000));
      if (random.chance(0.35)) {
        await influx.stop('SIGKILL');
        await influx.start();
      } else {
        await daemon.kill();
        daemon.start();
      }
      hook.answer = random.chance(0.3) ? () => [500] : () => [200];
      // On a busy machine, the daemon may not have lived long enough to act on the last step.
      if (kill % 12 === 1) {
        await daemon.until('a new file', (status) => existsSync(file) && !isUnreadable(status));
        drive.fail(file, 0, 1);
      } else if (kill % 12 === 6) {
        await daemon.until('the finding', isUnreadable);
        rmSync(file);
      }
    }
    hook.answer = () => [200];
    await daemon.untilMoreReadings(30);
    await daemon.until('the outputs', ({ health }) => health.problems.length === 0);
    await daemon.stop();

    const key = ({ time, file, mode, throughput_mb_per_s }) =>
      `${Number(new Date(time))} ${file ?? ''} ${mode} ${throughput_mb_per_s ?? ''}`;
    expect((await influx.query('SELECT * FROM ssdwatch_reading')).map(key).sort()).toEqual(
      (await daemon.readings()).map(key).sort(),
    );
    const findings = (await daemon.storedStatus()).findings.filter(({ kind }) => kind === 'unreadable');
    const wanted = findings.flatMap(({ id, status }) => [
      `raised ${id}`,
      ...(status === 'resolved' ? [`resolved ${id}`] : []),
    ]);
    const arrived = hook.messages().flatMap(({ event, findings }) => findings.map(({ id }) => `${event} ${id}`));
    expect(wanted.length).toBeGreaterThan(2);
    expect(new Set(arrived)).toEqual(new Set(wanted));
  });
});
