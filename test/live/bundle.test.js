import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { jobsFor } from '../../dist/bundle/jobs.js';
import { MIB, run } from '../lab/lab.js';
import { runOrThrow, start } from '../support/cli.js';
import { daemonOn } from '../support/daemon.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratch } from '../support/scratch.js';

const EXTRA_US = 4000;

describe.skipIf(lacks(...LAB))("a bundle's jobs", () => {
  test('show the loss that the report gives, which the usual benchmark hides', async () => {
    const [drive, home] = [lab(), scratch()];
    drive.control('drive', 1500, 200);
    const daemon = await daemonOn(drive.dir, {
      watch: { files: 2, file_size: '16MiB' },
      schedule: { rounds: '2s', compare: '1s', io_budget: '0%' },
    });
    daemon.start();
    await daemon.untilReadings(20, 'buffered');
    drive.age(`${drive.dir}/ssdwatch/aging-1`, EXTRA_US);
    await daemon.until('the size of the loss', ({ findings }) =>
      findings.some(({ modes }) => modes?.includes('buffered')),
    );
    await daemon.stop();
    const { findings } = JSON.parse(
      (await daemon.command(['report', '--json', '--bundle', `${home}/b.tar.gz`])).stdout,
    );
    const { loss, modes, latency_ratio } = findings.find(({ kind }) => kind === 'permanent');

    run('tar', '-xf', `${home}/b.tar.gz`, '-C', home);
    const fio = (name, ...options) =>
      start('fio', ['--output-format=json', ...options, `${home}/ssdwatch-bundle/drive-1/permanent/${name}.fio`], {
        cwd: drive.dir,
      }).ended;
    // fio's exit status is the number of jobs that failed, and none of the five finds its file.
    expect([(await fio('3-read-single')).status, readdirSync(drive.dir).sort()]).toEqual([
      5,
      ['lost+found', 'ssdwatch'],
    ]);
    await fio('1-write-aged');
    drive.age(`${drive.dir}/ssdwatch-aged-2.dat`, EXTRA_US);
    await fio('2-write-fresh');
    const keptIn = async (name) => {
      const { jobs } = JSON.parse((await fio(name, '--readonly')).stdout);
      return jobs[1].read.bw / Math.max(jobs[0].read.bw, jobs[4].read.bw);
    };
    const kept = [];
    for (const mode of modes) kept.push(await keptIn(`4-read-${mode}`));
    expect(1 - Math.min(...kept)).toSatisfy((shown) => Math.abs(shown - loss) < 0.1);
    expect((await keptIn('3-read-single')) * latency_ratio).toSatisfy((agreement) => Math.abs(agreement - 1) < 0.25);
    expect(1 - (await keptIn('5-read-deep'))).toBeLessThan(loss / 2);
  });

  test('of every other kind are valid, and leave the file in pieces that they should', async () => {
    const { dir: cwd } = lab();
    const findings = [
      { kind: 'temporal', loss: 0.3, period_s: 20, period_bytes: 2 ** 26, duration_s: 2 },
      { kind: 'intrinsic', loss: 0.1 },
      { kind: 'drive-wide', loss: 0.3 },
    ];
    const kinds = jobsFor(findings, { fileBytes: 32 * MIB });
    for (const [name, job] of Object.values(kinds)
      .flatMap(Object.entries)
      .filter(([name]) => name.endsWith('.fio'))) {
      const input = job.replace(/^runtime=.*/m, 'runtime=1');
      await runOrThrow('fio', [...(name.includes('read') ? ['--readonly'] : []), '-'], { cwd, input });
    }
    expect(Number(/(\d+) extent/.exec(run('filefrag', `${cwd}/ssdwatch-pieces.dat`))[1])).toBeGreaterThan(1);
    expect(readdirSync(cwd)).toEqual(expect.arrayContaining(['episodes_bw.1.log', 'requests_clat.1.log']));
  });
});
