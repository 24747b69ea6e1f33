import { chmodSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MIB, run, writeRandomFile } from '../lab/lab.js';
import { ssdwatch, ssdwatchJson, start } from '../support/cli.js';
import { lab } from '../support/lab.js';
import { LAB, lacks } from '../support/needs.js';
import { scratchFile } from '../support/scratch.js';

const using = (reader, tracer) => ['--config', scratchFile(`[probe]\nreader = "${reader}"\ntracer = "${tracer}"`)];
const cachedBytes = (file) => Number(run('fincore', '--bytes', '--noheadings', '--output=RES', file));

describe.skipIf(lacks(...LAB)).each([
  ['fio', 'tracefs'],
  ['fio', 'none'],
  ['builtin', 'tracefs'],
  ['builtin', 'none'],
])('reader %s with tracer %s', (reader, tracer) => {
  const probe = (...files) => ssdwatchJson(['probe', ...files, ...using(reader, tracer)]);

  test('measures the drive, changes nothing, and leaves nothing cached', async () => {
    const drive = lab({ partitionStartMib: 100 });
    const file = writeRandomFile(`${drive.dir}/odd: name, é=1`, 32);
    utimesSync(file, 1000, 2000);
    drive.control('drive', 300, 50);
    const { readings, findings } = await probe(file);
    const common = {
      file,
      bytes: 32 * MIB,
      reader,
      source: tracer === 'none' ? 'reader' : tracer,
      flags: '',
      readahead_kib: 128,
    };
    expect(readings).toMatchObject([
      { ...common, mode: 'buffered' },
      { ...common, mode: 'direct' },
    ]);
    for (const reading of readings) {
      expect(reading.throughput_mb_per_s).toBeGreaterThan(25);
      expect(reading.throughput_mb_per_s).toBeLessThan(55);
      expect(reading.written_at).toBe(
        new Date(Math.floor(statSync(file).birthtimeMs)).toISOString().replace('.000Z', 'Z'),
      );
    }
    expect(readings[1].requests_in_flight).toBeGreaterThan(2.5);
    expect(findings).toEqual([]);
    expect(statSync(file)).toMatchObject({ atimeMs: 1e6, mtimeMs: 2e6, size: 32 * MIB });
    expect(cachedBytes(file)).toBe(0);
  });

  test('tells slow extent starts from a file that is only fragmented, and reports a bad block', async () => {
    const drive = lab();
    const [healthy, slow] = ['healthy', 'slow'].map((name) => drive.writeFragmented(`${drive.dir}/${name}`, 128, 16));
    const broken = writeRandomFile(`${drive.dir}/broken`, 8);
    drive.slowExtentStarts(slow, 2000);
    drive.fail(broken, 5, 6);
    const { findings, readings } = await probe(healthy, slow, broken);
    expect(findings).toMatchObject([
      { kind: 'intrinsic', file: slow, recovery_requests: expect.toSatisfy((length) => length >= 14 && length <= 18) },
      { kind: 'unreadable', file: broken },
    ]);
    expect(readings.slice(4).map(({ error }) => error)).toEqual(['EIO', 'EIO']);
  });
});

describe.skipIf(lacks(...LAB, 'mkfs.xfs', 'mkfs.btrfs'))('probe', () => {
  test('finds slow starts in 8 extents, reads on before it clears so few, and says when it cannot measure', async () => {
    const drive = lab();
    const [healthy, slow] = ['healthy', 'slow'].map((name) => drive.writeFragmented(`${drive.dir}/${name}`, 128, 8));
    const whole = writeRandomFile(`${drive.dir}/whole`, 4);
    drive.slowExtentStarts(slow, 2000);
    const { findings, files } = await ssdwatchJson(['probe', healthy, slow, whole]);
    expect(findings).toMatchObject([{ kind: 'intrinsic', file: slow }]);
    expect(files[0].notes).toContainEqual(expect.stringMatching(/judged on \d+ buffered reads/));
    expect(files[2].notes).toContainEqual(expect.stringMatching(/not measurable.*5 are needed/));

    writeFileSync(`/sys/block/${drive.device.slice(5)}/queue/read_ahead_kb`, '8192');
    const { stdout } = await ssdwatch(['probe', healthy]);
    expect(stdout).toMatch(/not measurable.*readahead of 8 MiB/);
    expect(stdout).not.toContain('no slower');
  });

  test("leaves another program's requests out, and marks the reading", async () => {
    const drive = lab({ type: 'xfs' });
    const [file, other] = ['mine', 'other'].map((name) => writeRandomFile(`${drive.dir}/${name}`, 64));
    const args = [
      '--name=other',
      `--filename=${other}`,
      '--readonly',
      '--direct=1',
      '--bs=64k',
      '--thread',
      '--time_based',
      '--runtime=60',
    ];
    const neighbour = start('fio', args);
    onTestFinished(() => neighbour.stop());
    const [buffered] = (await ssdwatchJson(['probe', file, file, ...using('fio', 'tracefs')])).readings.slice(2);
    expect(buffered.flags).toBe('contended');
    expect(buffered.foreign_bytes).toBeGreaterThan(3 * MIB);
    const requests = buffered.latency_histogram.reduce((total, bucket) => total + bucket.requests, 0);
    expect((requests * buffered.request_size_bytes) / (64 * MIB)).toBeCloseTo(1, 3);
  });

  test("another program's reads of the same file are not taken for its own", async () => {
    const file = writeRandomFile(`${lab().dir}/file`, 32);
    const job = ['--name=other', '--readonly', '--rw=randread', '--bs=4k', '--direct=1', '--thread', '--time_based'];
    const neighbour = start('fio', [...job, '--runtime=60', '--rate_iops=500', `--filename=${file}`]);
    onTestFinished(() => neighbour.stop());
    const { readings } = await ssdwatchJson(['probe', file, file, ...using('fio', 'tracefs')]);
    expect(readings.at(-1)).toMatchObject({ mode: 'direct', source: 'reader', request_size_bytes: MIB });
  });

  test("on btrfs it uses the reader's timings, and says why", async () => {
    const file = writeRandomFile(`${lab({ type: 'btrfs' }).dir}/a`, 16);
    const { readings, files } = await ssdwatchJson(['probe', file, ...using('auto', 'auto')]);
    expect(readings).toMatchObject([{ source: 'reader', drive: expect.stringMatching(/^loop:/) }, { mode: 'direct' }]);
    expect(files[0].notes).toContainEqual(expect.stringMatching(/tracefs is not used: .*btrfs/));
    const withoutFio = await ssdwatch(['probe', file, ...using('fio', 'tracefs')], { env: { PATH: '/nowhere' } });
    expect(withoutFio).toMatchObject({ status: 1, stderr: expect.stringContaining('ask for fio') });
  });

  test('a fio whose libaio does not load is passed over', async () => {
    const script =
      '#!/bin/sh\n[ "$1" = --version ] && echo fio-3.33 && exit\necho "fio: engine libaio not loadable" >&2; exit 1\n';
    const fake = scratchFile(script, 'fio');
    chmodSync(fake, 0o755);
    const env = { ...process.env, PATH: `${fake.slice(0, -4)}:${process.env.PATH}` };
    const { readings, files } = await ssdwatchJson(['probe', writeRandomFile(`${lab().dir}/file`, 4)], { env });
    expect(readings.map(({ reader }) => reader)).toEqual(['builtin', 'builtin']);
    expect(files[0].notes).toContainEqual(expect.stringContaining('libaio engine does not work'));
  });

  test('fio is passed over if there is no folder for its log', async () => {
    const env = { ...process.env, TMPDIR: '/nowhere' };
    const { readings, files } = await ssdwatchJson(['probe', writeRandomFile(`${lab().dir}/file`, 4)], { env });
    expect(readings.map(({ reader }) => reader)).toEqual(['builtin', 'builtin']);
    expect(files[0].notes).toContainEqual(expect.stringContaining("fio's log cannot be kept in /nowhere"));
  });

  test("a flood of other programs' reads stays out of the trace", async () => {
    const drive = lab();
    const [file, other] = [writeRandomFile(`${drive.dir}/file`, 64), writeRandomFile(`${drive.dir}/other`, 64)];
    drive.control('drive', 0, 5000);
    drive.age(file, 20_000);
    const flood = start('fio', [
      '--name=flood',
      `--filename=${other}`,
      '--rw=randread',
      '--bs=4k',
      '--direct=1',
      '--ioengine=libaio',
      '--iodepth=8',
      '--time_based',
      '--runtime=120',
      '--thread',
    ]);
    const { readings } = await ssdwatchJson(['probe', file]).finally(() => flood.stop());
    // Far more events than the buffers hold.
    expect(readings[0].foreign_bytes / 4096).toBeGreaterThan(25_000);
    expect(readings[0]).toMatchObject({ source: 'tracefs', bytes: 64 * 2 ** 20, flags: 'contended' });
  });

  test('marks a reading that did not come from the drive', async () => {
    const file = `${lab().dir}/sparse`;
    run('truncate', '--size=16M', file);
    const { readings } = await ssdwatchJson(['probe', file, ...using('auto', 'auto')]);
    expect(readings.map(({ flags }) => flags)).toEqual(['cached', 'cached']);
  });
});
