import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { replay } from '../../dist/detect/detectors.js';
import { FioLogReader, fioLogNamed } from '../../dist/formats/fio-log.js';
import { FioResultReader } from '../../dist/formats/fio-results.js';
import { byTimeThenName } from '../../dist/formats/series-order.js';
import { SeriesReader } from '../../dist/formats/series-reader.js';
import { HOUR, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { runOrThrow, ssdwatch, ssdwatchJson } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { scratch, scratchFile } from '../support/scratch.js';

const random = randomFrom(1);
const iso = (ms) => new Date(ms).toISOString();
const read = (reader, lines) => reader.read(lines.join('\n'), true).sort(byTimeThenName);
/** Two hosts with the same file names. One file of the second loses 40%. */
const READINGS = ['a', 'b'].flatMap((host, at) =>
  Array.from({ length: 120 * 7 }, (_, index) => {
    const [hour, file] = [Math.floor(index / 7), `/srv/f, ${index % 7}`];
    const speed = (at ? 2000 : 500) * (at && index % 7 === 2 && hour >= 60 ? 0.6 : 1) * random.between(0.98, 1.02);
    return {
      time: START + hour * HOUR + 1000 * (index % 7) + 600_000 * at,
      host,
      file,
      mode: 'direct',
      throughput_mb_per_s: Math.round(speed),
      temperature_c: 40,
    };
  }),
);

describe('an export of InfluxDB gives the readings that were written', () => {
  const annotations = ['#group,false,false,true', '#datatype,string,long,dateTime:RFC3339', '#default,_result,,'];
  const flux = (headings, rowsOf) =>
    ['a', 'b'].flatMap((host) => [
      ...annotations,
      // Each table may have its columns in another order.
      ...[['_time', '_measurement', 'host', 'file', 'mode', ...headings]]
        .concat(
          READINGS.filter((one) => one.host === host).flatMap((one) =>
            rowsOf(one).map((cells) => [iso(one.time), 'ssdwatch_reading', host, `"${one.file}"`, one.mode, ...cells]),
          ),
        )
        .map((cells, at) => `,${at ? ',0' : 'result,table'},${host === 'a' ? cells : cells.toReversed()}`),
      '',
    ]);
  const grouped = (escaped) => [
    'name,tags,time,throughput_mb_per_s,temperature_c',
    ...READINGS.map(
      (one) =>
        `ssdwatch_reading,"drive=,file=${escaped(one.file)},host=${one.host},mode=direct",${one.time}000000,${one.throughput_mb_per_s},40`,
    ),
  ];

  test.each([
    ['GROUP BY in its shell', grouped((name) => name)],
    ['GROUP BY over HTTP', grouped((name) => name.replace(/[, ]/g, '\\$&'))],
    ['Flux with a pivot', flux(['throughput_mb_per_s', 'temperature_c'], (one) => [[one.throughput_mb_per_s, 40]])],
    [
      'Flux without one',
      flux(['_field', '_value'], (one) => [
        ['throughput_mb_per_s', one.throughput_mb_per_s],
        ['temperature_c', 40],
      ]),
    ],
  ])('%s', (_name, lines) => {
    expect(read(new SeriesReader(), lines)).toEqual(READINGS.toSorted(byTimeThenName));
  });
});

describe("fio's logs", () => {
  // The last 10 s of every 60 are slow.
  const isStalled = (ms) => ms % 60_000 >= 50_000;
  const averaged = (figureOf) =>
    Array.from(
      { length: 600 },
      (_, at) => `${1000 * at}, ${Math.round(figureOf(isStalled(1000 * at)) * random.between(0.99, 1.01))}, 0, 0, 0`,
    );
  const single = Array.from(
    { length: 12_000 },
    (_, at) => `${50 * at}, ${isStalled(50 * at) && at % 5 === 0 ? 20_000_000 : 500_000}, ${at % 7 ? 0 : 1}, 262144, 0`,
  );

  // Nothing at all completes during a stall.
  const frozen = Array.from({ length: 12_000 }, (_, at) => 50 * at)
    .filter((ms) => !isStalled(ms))
    .map((ms) => `${ms}, ${ms > 0 && ms % 60_000 === 0 ? 10e9 : 500_000}, 0, 262144, 0`);

  test('a job that pauses between its reads has not stalled', () => {
    const paused = frozen.map((line) => line.replace('10000000000', '500000'));
    expect(replay(read(new FioLogReader(fioLogNamed('job_clat.log')), paused))).toEqual([]);
  });

  test('of the same job on two drives are judged apart, and those of one day after another together', async () => {
    const cwd = scratch();
    const later = (line) => line.replace(/^\d+/, (ms) => Number(ms) + HOUR);
    const logs = {
      a: averaged((isSlow) => (isSlow ? 2e5 : 4e5)),
      b: averaged(() => 4e5),
      next: averaged(() => 4e5).map(later),
    };
    for (const [dir, lines] of Object.entries(logs)) {
      mkdirSync(`${cwd}/${dir}`);
      writeFileSync(`${cwd}/${dir}/job_bw.1.log`, lines.join('\n'));
    }
    const [apart, together] = await Promise.all(
      ['b', 'next'].map((dir) => ssdwatchJson(['analyze', 'a/job_bw.1.log', `${dir}/job_bw.1.log`], { cwd })),
    );
    expect([apart.findings, together.findings]).toMatchObject([[{ kind: 'temporal', host: 'a' }], [{ host: null }]]);
    expect(apart.notes.join()).toContain('each folder is judged as a host of its own');
  });

  test.each([
    ['job_bw.1.log', averaged((isSlow) => (isSlow ? 200_000 : 400_000))],
    ['job_iops.1.log', averaged((isSlow) => (isSlow ? 0 : 4000))],
    ['job_lat.log', averaged((isSlow) => (isSlow ? 900_000 : 500_000))],
    ['job_clat.1.log', single],
    ['frozen_clat.1.log', frozen],
  ])('%s shows the period of stalls', (name, lines) => {
    expect(replay(read(new FioLogReader(fioLogNamed(name)), lines))).toMatchObject([
      { kind: 'temporal', period_s: expect.closeTo(60, 0) },
    ]);
  });

  test('of days show a slowdown that lasts', () => {
    const lines = Array.from(
      { length: 6 * 1440 },
      (_, at) =>
        `${START + 60_000 * at}, ${Math.round((at < 4 * 1440 ? 4e5 : 2.4e5) * random.between(0.99, 1.01))}, 0, 0`,
    );
    expect(replay(read(new FioLogReader(fioLogNamed('job_bw.log')), lines))).toMatchObject([
      { kind: 'permanent', loss: expect.closeTo(0.4, 1) },
    ]);
  });

  test.each([
    ['renamed.log', '1000, 500, 0, 0\n', 'only its name tells'],
    ['job_slat.1.log', '1000, 500, 0, 0\n', "not the drive's"],
    ['job_bw.1.log', '1000, 500, 1, 0\n', 'only reads'],
    ['job_bw.1.log', '9000, 500, 0, 0\n1000, 500, 0, 0\n', 'line 2: its time goes back'],
    ['out.txt', 'fio-3.33\nStarting 1 process\n', '--output-format=json'],
    ['out.json', '{\n"fio version" : "fio-3.33",\n"jobs" : [', 'cut off'],
  ])('%s is refused with the cause', async (name, text, cause) => {
    expect(await ssdwatch(['analyze', scratchFile(text, name)])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(cause),
    });
  });
});

test("fio's results, repeated and appended to one another, show a file that slows", () => {
  const results = READINGS.filter(({ host }) => host === 'b').map(({ time, file, throughput_mb_per_s }) => {
    const job = {
      'job options': { filename: file },
      read: { io_bytes: 1e9, io_kbytes: 976_562, runtime: 1e6 / throughput_mb_per_s },
    };
    return `note: a warning\n${JSON.stringify({ 'fio version': 'fio-3.33', timestamp_ms: time, 'global options': { direct: '1' }, jobs: [job] })}`;
  });
  expect(replay(read(new FioResultReader(), results))).toMatchObject([
    { file: '/srv/f, 2', modes: ['direct'], loss: expect.closeTo(0.4, 1) },
  ]);
});

test("fio's results name a drive only if it is known which job read it", () => {
  const job = { read: { io_bytes: 1e9, io_kbytes: 976_562, runtime: 1000 } };
  const drivesOf = (jobs, disks) => {
    const result = { 'fio version': 'fio-3.33', timestamp_ms: START, jobs, disk_util: disks.map((name) => ({ name })) };
    return read(new FioResultReader(), [JSON.stringify(result)]).map(({ drive }) => drive);
  };
  expect([
    drivesOf([job], ['md0', 'sda']),
    drivesOf([job, job], ['sda']),
    drivesOf([job, job], ['sda', 'sdb']),
  ]).toEqual([['md0'], ['sda', 'sda'], [undefined, undefined]]);
});

test('exports that overlap count each reading once', async () => {
  const rows = READINGS.map((one) => `${iso(one.time)},${one.host},"${one.file}",direct,${one.throughput_mb_per_s}`);
  const paths = [rows.slice(0, 1200), rows.slice(800)].map((part) =>
    scratchFile(['time,host,file,mode,throughput_mb_per_s', ...part].join('\n')),
  );
  expect(await ssdwatchJson(['analyze', ...paths])).toMatchObject({
    readings: READINGS.length,
    notes: [expect.stringContaining('400 repeated readings')],
    findings: [{ host: 'b', loss: expect.closeTo(0.4, 1) }],
  });
});

test.skipIf(lacks('fio'))('what a real fio writes is read, with what it can show', async () => {
  const cwd = scratch();
  const job = [
    '--name=j',
    '--size=4m',
    '--bs=256k',
    '--rate=10m',
    '--time_based',
    '--runtime=3500ms',
    '--write_bw_log=j',
    '--write_lat_log=j',
  ];
  writeFileSync(
    `${cwd}/result.json`,
    await runOrThrow('fio', [...job, '--output-format=json', '--status-interval=1'], { cwd }),
  );
  const logs = readdirSync(cwd).filter((name) => name.endsWith('.log'));
  const { readings, notes } = await ssdwatchJson(['analyze', ...logs], { cwd });
  expect([readings, notes.join()]).toEqual([
    3,
    expect.stringMatching(/j_bw.1.log is left out.*can show episodes of stalls/),
  ]);
  const { stdout } = await ssdwatch(['analyze', 'result.json'], { cwd });
  expect(stdout).toMatch(/can show a lasting slowdown.*j +buffered +read 256k at depth 1 +\d+\n(j +pulse.*\n)+/s);
});
