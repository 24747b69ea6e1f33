import { copyFileSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import Papa from 'papaparse';
import { describe, expect, test } from 'vitest';
import { Store } from '../../dist/store/store.js';
import { comparisons } from '../simulator/comparisons.js';
import { DAY, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { MAIN, ssdwatch, ssdwatchJson, start } from '../support/cli.js';
import { recorderOn, storeHistory } from '../support/history.js';
import { scratch } from '../support/scratch.js';

function configFor(dir) {
  writeFileSync(`${dir}/config.toml`, `state_dir = "${dir}"`);
  return ['--config', `${dir}/config.toml`];
}

let original;

/** Two drives with a slow file each. Their host is renamed on the sixth day. */
function stored() {
  const dir = scratch();
  original ??= store(dir);
  writeFileSync(`${dir}/ssdwatch.db`, original.bytes);
  return { dir, config: configFor(dir), readings: original.readings };
}

function store(dir) {
  const readings = ['kept', 'old'].flatMap((drive, seed) =>
    comparisons(randomFrom(seed + 1), {
      days: 8,
      slower: ({ t, file }) => (file === 'aging-2' && t > 5 * DAY ? 2 : 1),
      columns: ({ t }) => ({ drive, host: t < 6 * DAY ? 'before' : 'after' }),
    }),
  );
  storeHistory(
    dir,
    readings.toSorted((a, b) => a.time - b.time),
  ).closeAtRest();
  return { readings, bytes: readFileSync(`${dir}/ssdwatch.db`) };
}

const exported = async (args) =>
  Papa.parse((await ssdwatch(['export', ...args])).stdout, { header: true, skipEmptyLines: true }).data;

test('export takes a drive and a period, and refuses what it cannot understand', async () => {
  const { config, readings } = stored();
  const rows = await exported([...config, '--drive', 'old', '--from', '2026-01-07', '--to', '2026-01-08T11:30Z']);
  const within = ({ drive, time }) => drive === 'old' && time >= START + 2 * DAY && time < START + 3.5 * DAY;
  expect(rows.map(({ time }) => Date.parse(time))).toEqual(readings.filter(within).map(({ time }) => time));
  expect(await exported([...config, '--from', '1h'])).toEqual([]);
  for (const [args, message] of [
    [['--from', 'last week'], '--from takes a time'],
    [['--from', '1d', '--to', '2d'], 'later than'],
    [['--drive', 'sda'], 'the drives are: kept, old'],
  ])
    expect(await ssdwatch(['export', ...config, ...args])).toMatchObject({
      status: 2,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
});

test('a renamed host has one history and one finding for each drive', async () => {
  const { config, readings } = stored();
  const { drives, findings } = await ssdwatchJson(['report', ...config]);
  expect(drives.map((one) => [one.host, one.drive, one.readings])).toEqual([
    ['after', 'kept', readings.length / 2],
    ['after', 'old', readings.length / 2],
  ]);
  expect(findings).toMatchObject(Array(2).fill({ host: 'after', status: 'active' }));
});

test('accept prints the resolved finding, and works once', async () => {
  const { config } = stored();
  const [{ id, loss }] = (await ssdwatchJson(['status', ...config])).findings;
  const accepted = await ssdwatchJson(['accept', id, ...config]);
  expect(accepted).toMatchObject({ id, loss, status: 'resolved', resolution: 'accepted' });
  expect((await ssdwatchJson(['status', ...config])).findings).toContainEqual(accepted);
  expect(await ssdwatch(['accept', id, ...config])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('resolved already'),
  });
});

describe('forget', () => {
  test('deletes one drive, gives the space back, and never reuses a number that an output follows', async () => {
    const { dir, config } = stored();
    const lastNumbers = () => {
      const store = Store.forReading(dir);
      const numbers = [store.findings.lastRevision(), store.readings.lastId()];
      store.close();
      return numbers;
    };
    const [kept, bytes, numbers] = [
      await exported([...config, '--drive', 'kept']),
      statSync(`${dir}/ssdwatch.db`).size,
      lastNumbers(),
    ];
    expect(await ssdwatchJson(['forget', '--drive', 'old', ...config])).toEqual({
      drive: 'old',
      readings: kept.length,
      findings: 1,
    });
    expect([await exported(config), lastNumbers()]).toEqual([kept, numbers]);
    expect(statSync(`${dir}/ssdwatch.db`).size).toBeLessThan(0.7 * bytes);
    // The detectors' saved state must not bring its finding back.
    await (await recorderOn(dir)).close();
    expect((await ssdwatchJson(['status', ...config])).findings).toMatchObject([{ drive: 'kept' }]);
  });

  test.each([
    ['n', true],
    ['y', false],
  ])('on a terminal it asks, and takes %s for an answer', async (answer, stays) => {
    const { config } = stored();
    const command = [process.execPath, MAIN, 'forget', '--drive', 'old', ...config].join(' ');
    const { stdout } = await start('script', ['-qec', command, '/dev/null'], { input: `${answer}\n` }).ended;
    expect(stdout).toContain('[y/N]');
    expect((await exported(config)).some(({ drive }) => drive === 'old')).toBe(stays);
  });
});

test('a backup has what is still in the log of a running writer, and serves as a store', async () => {
  const { dir, config } = stored();
  const writer = Store.forWriting(dir);
  writer.readings.add({ time: START + 9 * DAY, drive: 'kept', file: 'f', mode: 'direct', throughput_mb_per_s: 1 });
  const [out, restored] = [`${scratch()}/copy.db`, `${dir}/restored`];
  writeFileSync(out, 'other data');
  expect([(await ssdwatch(['backup', '--out', out, ...config])).status, readFileSync(out, 'utf8')]).toEqual([
    2,
    'other data',
  ]);
  writeFileSync(out, '');
  for (const _time of [1, 2]) await ssdwatchJson(['backup', '--out', out, ...config]);
  mkdirSync(restored);
  copyFileSync(out, `${restored}/ssdwatch.db`);
  expect(await exported(configFor(restored))).toEqual(await exported(config));
  expect(readdirSync(dirname(out))).toEqual(['copy.db']);
  writer.closeAtRest();
  const before = readFileSync(`${dir}/ssdwatch.db`);
  expect((await ssdwatch(['backup', '--out', `${dir}/ssdwatch.db`, ...config])).status).toBe(2);
  expect(readFileSync(`${dir}/ssdwatch.db`).equals(before)).toBe(true);
});
