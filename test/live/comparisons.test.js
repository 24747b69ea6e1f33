import { rmSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run, writeRandomFile } from '../lab/lab.js';
import { start } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';

const comparisonsOf = ({ files }) => files.find(({ role }) => role === 'control')?.comparisons ?? 0;

function alongside(program, args) {
  const running = start(program, args);
  onTestFinished(() => running.stop());
}

const LOADS = {
  idle() {},
  'beside a steady 150 MB/s'({ dir }) {
    const job = ['--name=load', '--rw=randread', '--bs=256k', '--direct=1', '--rate=150m', '--time_based', '--thread'];
    alongside('fio', [...job, '--runtime=240', `--filename=${writeRandomFile(`${dir}/load`, 64)}`]);
  },
  'beside busy loops'() {
    for (let core = 0; core < availableParallelism(); core++) alongside('sh', ['-c', 'while :; do :; done']);
  },
};

/** A daemon that has compared four aging files a dozen times. It takes no rounds after the first. */
async function comparing(drive, track = []) {
  const daemon = await daemonOn(drive.dir, {
    watch: { files: 4, file_size: '16MiB', track },
    schedule: { rounds: '6h', compare: '1s', io_budget: '0%' },
  });
  daemon.start();
  await daemon.until('a dozen comparisons', (status) => comparisonsOf(status) >= 12);
  return daemon;
}

describe.skipIf(lacks(...LAB))('comparisons on the lab drive', () => {
  test.each(Object.keys(LOADS))('200 µs on one file are found within ten, and no other is blamed: %s', async (load) => {
    const drive = lab();
    LOADS[load](drive);
    const daemon = await comparing(drive);
    const aged = `${drive.dir}/ssdwatch/aging-2`;
    drive.age(aged, 200);
    const agedAtMs = Date.now();
    await daemon.until('the finding', ({ findings }) => findings[0]);
    await daemon.stop();

    const { findings } = await daemon.storedStatus();
    expect(findings).toMatchObject([
      { kind: 'permanent', file: aged, status: 'active', severity: 'warning', onset_known: true },
    ]);
    const needed = (await daemon.readings())
      .filter(({ file, mode }) => file === aged && mode === 'paired')
      .filter(({ time }) => Date.parse(time) > agedAtMs && Date.parse(time) <= Date.parse(findings[0].detected_at));
    expect(needed.length).toBeLessThanOrEqual(10);
  });

  test('slow extent starts do not pass for aging', async () => {
    const drive = lab();
    const file = drive.writeFragmented(`${drive.dir}/slow starts`, 96, 12);
    drive.slowExtentStarts(file, 3000);
    drive.evict(file);
    const daemon = await comparing(drive, [file]);
    await daemon.stop();
    expect(await daemon.readings()).toContainEqual(expect.objectContaining({ file, mode: 'paired' }));
    expect((await daemon.storedStatus()).findings.filter(({ kind }) => kind === 'permanent')).toEqual([]);
  });

  test('a slow quarter is found with its place; touching the file changes nothing, and new data resolves it', async () => {
    const drive = lab();
    const daemon = await comparing(drive);
    const aged = `${drive.dir}/ssdwatch/aging-3`;
    drive.age(aged, 3000, 4, 8);
    const finding = await daemon.until('the region', ({ findings }) => findings.find((f) => f.slow_regions?.length));
    expect(finding).toMatchObject({ file: aged, slow_regions: [{ from_fraction: 0.25, to_fraction: 0.5 }] });

    run('touch', aged);
    const touchedAt = comparisonsOf(await daemon.status());
    await daemon.until('more comparisons', (status) => comparisonsOf(status) > touchedAt + 6);
    expect((await daemon.status()).findings).toMatchObject([{ id: finding.id, status: 'active' }]);

    rmSync(aged);
    const ended = await daemon.until('its end', ({ findings }) => findings.find(({ status }) => status === 'resolved'));
    expect(ended).toMatchObject({ id: finding.id, resolution: 'recovered', loss: expect.toSatisfy((l) => l > 0.2) });
  });
});
