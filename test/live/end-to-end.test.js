import { describe, expect, onTestFinished, test } from 'vitest';
import { ssdwatchJson } from '../support/cli.js';
import { daemonOn, USUAL_TOOLS } from '../support/daemon.js';
import { influxd } from '../support/influxd.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

describe.skipIf(lacks(...LAB, 'influxd'))('on the lab drive', () => {
  test('one run finds all three slowdowns, blames no healthy file, and fills InfluxDB', {
    timeout: 900_000,
  }, async () => {
    const drive = lab();
    const influx = await (await influxd(scratch())).start();
    onTestFinished(() => influx.stop());
    const fragmented = drive.writeFragmented(`${drive.dir}/fragmented`, 96, 12);
    const slowStarts = drive.writeFragmented(`${drive.dir}/slow starts`, 96, 12);
    drive.slowExtentStarts(slowStarts, 800);
    for (const file of [fragmented, slowStarts]) drive.evict(file);
    const daemon = await daemonOn(drive.dir, {
      ...USUAL_TOOLS,
      watch: { files: 3, file_size: '32MiB', track: [fragmented, slowStarts] },
      schedule: { rounds: '4s', pulse: '150ms' },
      influxdb: { url: influx.url },
    });
    const untilFinding = (kind, holds = () => true) =>
      daemon.until(
        kind,
        ({ findings }) => findings.find((finding) => finding.kind === kind && holds(finding)),
        400_000,
      );

    const { child } = daemon.start();
    await daemon.until('baselines', ({ drives }) => drives[0].learning_rounds === 0);
    const aged = `${drive.dir}/ssdwatch/aging-2`;
    drive.age(aged, 1200);
    await untilFinding('permanent');
    await untilFinding('intrinsic');
    // Rounds that follow each other without a break leave an episode only three or four pulses, too few to be sure of.
    daemon.settings.schedule = { rounds: '1h', compare: '10s', pulse: '150ms' };
    daemon.save();
    child.kill('SIGHUP');
    await daemon.untilMoreReadings(100);
    drive.episodes(12, 4, { permille: 100, stallUs: 20_000 });
    await untilFinding('temporal', ({ episodes }) => episodes >= 3);
    expect((await daemon.stop()).status).toBe(0);

    const { findings, health } = await daemon.storedStatus();
    const blamed = findings.filter(({ file }) => file).map(({ kind, file }) => [kind, file]);
    expect(blamed.sort()).toEqual([
      ['intrinsic', slowStarts],
      ['permanent', aged],
    ]);
    expect(findings.find(({ kind }) => kind === 'permanent').loss).toBeGreaterThan(0.2);

    const stored = await daemon.readings();
    const points = await influx.query('SELECT * FROM ssdwatch_reading');
    const key = ({ time, file, mode, throughput_mb_per_s }) =>
      `${Number(new Date(time))} ${file ?? ''} ${mode} ${throughput_mb_per_s}`;
    expect(points.map(key).sort()).toEqual(stored.map(key).sort());
    expect(points.map(({ mode }) => mode)).toEqual(expect.arrayContaining(['buffered', 'direct', 'pulse']));
    expect(health).toMatchObject({ running: false, problems: [], influxdb: { backlog_readings: 0 } });
    expect(
      await influx.query("SELECT * FROM ssdwatch_finding WHERE kind = 'permanent' AND event = 'onset'"),
    ).toMatchObject([{ file: aged }]);

    const replayed = await ssdwatchJson(['analyze', '-'], { input: (await daemon.command(['export'])).stdout });
    const byId = (a, b) => a.id.localeCompare(b.id);
    expect(replayed.findings.sort(byId)).toEqual(
      findings.map(({ diagnosis, device, ...detected }) => detected).sort(byId),
    );
  });
});
