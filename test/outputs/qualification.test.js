import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { SNAPSHOT_NOTE } from '../../dist/outputs/status.js';
import { DAY, merged, rounds, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { AGES, compared, snapshotOf } from '../simulator/showcase.js';
import { oldestSlow, slices } from '../simulator/survey.js';
import { launchBrowser, openTab } from '../support/browser.js';
import { runOrThrow, ssdwatch, ssdwatchJson } from '../support/cli.js';
import { storeHistory } from '../support/history.js';
import { lacks } from '../support/needs.js';
import { scratch, scratchFile } from '../support/scratch.js';

const UPDATE_MS = START + 15 * DAY;
const home = mkdtempSync('/var/tmp/ssdwatch-test-');
const [seriesA, seriesB] = ['a', 'b'].map((name) => ['--series', `${home}/${name}.csv`]);
const seriesOf = (readings) => ['--series', scratchFile(SERIES_HEADER + formatSeriesRows(readings))];

function history(drive, host, days, slower, more = () => ({})) {
  const readings = compared(randomFrom(1), { drive, days, endMs: START + days * DAY, slower, dir: '/srv/secret' });
  return readings.map((reading) => ({
    ...reading,
    host,
    model: `Maker Enterprise NVMe MZQL23T8HCLS-00A07 ${drive}`,
    firmware: 'F1',
    ...more(reading),
  }));
}

/** A is 15% faster when new, and takes three times as long from its twelfth day. So does C, until its firmware is updated. */
beforeAll(async () => {
  const survey = [
    ...slices(randomFrom(1), {
      days: 1,
      file: '/srv/secret',
      addedUs: oldestSlow(() => 0.3),
      locationOf: () => 'private',
    }),
  ];
  const hosts = {
    a: merged(
      history('A', 'host-a', 14, AGES, ({ throughput_mb_per_s, file }) => ({
        throughput_mb_per_s: 1.15 * throughput_mb_per_s,
        file: file.replace('ssdwatch/aging-6', 'payroll.db'),
      })),
      survey.map((slice) => ({ ...slice, host: 'host-a', drive: 'A' })),
    ),
    b: merged(
      history('B', 'host-b', 14, () => 1),
      history(
        'C',
        'host-b',
        18,
        (read) => (read.t < UPDATE_MS - START ? AGES(read) : 1),
        ({ time }) => ({
          firmware: time < UPDATE_MS ? 'F1' : 'F2',
          kernel: time < START + 3 * DAY ? '6.1' : '6.12',
        }),
      ),
    ),
  };
  const exportOf = async ([name, readings]) => {
    mkdirSync(`${home}/${name}`);
    const store = storeHistory(`${home}/${name}`, readings);
    store.setNote(SNAPSHOT_NOTE, snapshotOf(readings.filter(({ mode }) => mode !== 'survey')));
    store.close();
    writeFileSync(`${home}/${name}.toml`, `state_dir = "${home}/${name}"`);
    writeFileSync(`${home}/${name}.csv`, (await ssdwatch(['export', '--config', `${home}/${name}.toml`])).stdout);
  };
  await Promise.all(Object.entries(hosts).map(exportOf));
});

afterAll(() => rmSync(home, { recursive: true }));

test('exports from two hosts say which drive holds up better, and have the set-up that the store has', async () => {
  const [{ comparison, drives }, stored] = await Promise.all([
    ssdwatchJson(['report', ...seriesA, ...seriesB, '--drive', 'A', '--drive', 'B']),
    ssdwatchJson(['report', '--config', `${home}/a.toml`]),
  ]);
  expect(comparison).toMatch(
    /^B on host-b holds up better\..* slows from an age of about 1[12](\.\d)? days\. When new, A on host-a is the faster by 1\d%/,
  );
  const [a, b] = drives.map(({ aging }) => aging.find(({ mode }) => mode === 'buffered'));
  expect([a.old_mb_per_s / a.new_mb_per_s < 0.7, b.old_mb_per_s / b.new_mb_per_s]).toEqual([
    true,
    expect.closeTo(1, 1),
  ]);
  expect([drives[0].setup, drives[0].setup.file_systems[0].options]).toEqual([stored.drives[0].setup, 'rw,noatime']);
});

test('a history is split where the firmware changes, and a period shows the drive as it was then', async () => {
  const until = new Date(UPDATE_MS - 1).toISOString();
  const [whole, before] = await Promise.all(
    [[], ['--to', until]].map((more) =>
      ssdwatchJson(['report', '--config', `${home}/b.toml`, '--drive', 'C', ...more]),
    ),
  );
  const [{ changes, figures }] = whole.drives;
  expect(changes).toMatchObject([
    { what: 'kernel', to: '6.12' },
    { what: 'firmware', from: 'F1', to: 'F2' },
  ]);
  const lastSpeeds = figures
    .find(({ name }) => name === 'speed-by-age')
    .series.map(({ name, points }) => [name, points.at(-1).speed_ratio]);
  expect(lastSpeeds).toEqual([
    ['all data, firmware F1', expect.closeTo(1 / 3, 1)],
    ['all data, firmware F2', expect.closeTo(1, 1)],
  ]);
  expect(before.drives).toMatchObject([
    { verdict: 'slow', changes: [{ what: 'kernel' }], setup: { firmware: ['F1'] } },
  ]);
});

test.each([
  [['report', '--out', 'a.html', '--out', 'b.html'], '--out takes one value'],
  [['export', '--drive', 'A', '--drive', 'B'], '--drive takes one value'],
  [['report', '--json', '--config', `${home}/a.toml`, '--drive', 'B'], 'the drives are: A'],
  [['report', '--json', '--config', `${home}/a.toml`, '--from', '2030-01-01'], 'no reading between'],
  [['report', '--bundle', 'a.zip'], 'ends in .tar.gz'],
])('%j is refused', async (args, cause) => {
  expect(await ssdwatch(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
});

test('drives are compared at one age, also after a firmware update', async () => {
  const updated = history('F', 'host', 16, AGES, ({ time }) => ({ firmware: time < START + 2 * DAY ? 'F1' : 'F2' }));
  const { comparison } = await ssdwatchJson(['report', ...seriesOf(merged(updated, history('G', 'host', 6, AGES)))]);
  expect(comparison).toMatch(/At an age of [56](\.\d)? days, the test files of all drives keep/);
});

async function unpacked(...options) {
  const cwd = scratch();
  await ssdwatchJson(['report', '--bundle', 'b.tar.gz', ...options], { cwd });
  await runOrThrow('tar', ['-xf', 'b.tar.gz'], { cwd });
  const dir = `${cwd}/ssdwatch-bundle`;
  const names = readdirSync(dir, { recursive: true }).filter((name) => statSync(`${dir}/${name}`).isFile());
  return Object.fromEntries(names.map((name) => [name, readFileSync(`${dir}/${name}`, 'utf8')]));
}

test("one drive's bundle keeps a finding that rests on its peers, and hides a path in its identity", async () => {
  const drives = [1000, 1040, 970, 500].map((speed, at) =>
    rounds(randomFrom(at + 1), { days: 4, speed, effect: () => ({ drive: `disk:/srv/secret-${at}`, model: 'M' }) }),
  );
  const files = await unpacked(...seriesOf(merged(...drives)), '--drive', 'disk:/srv/secret-3');
  const { findings } = await ssdwatchJson(['analyze', scratchFile(files['series.csv'])]);
  expect([JSON.parse(files['report.json']).drives.length, findings.map(({ kind }) => kind)]).toEqual([
    1,
    ['slow-drive'],
  ]);
  expect(files['drive-1/slow-drive/README.txt']).toContain('slower than the healthy one');
  expect(Object.keys(files).filter((name) => files[name].includes('secret'))).toEqual([]);
});

test("a bundle has the evidence and the jobs, and the user's names only if asked", async () => {
  const [plain, named] = await Promise.all(
    [[], ['--with-names']].map((more) => unpacked('--config', `${home}/a.toml`, ...more)),
  );
  const naming = (files) =>
    Object.keys(files)
      .filter((name) => /secret|payroll|private/.test(files[name]))
      .sort();
  expect([naming(plain), naming(named)]).toEqual([
    [],
    ['drive-1/identity.json', 'report.html', 'report.json', 'series.csv'],
  ]);
  const lossesOf = (files) =>
    JSON.parse(files['report.json'])
      .findings.map(({ loss }) => loss)
      .sort();
  expect(lossesOf(plain)).toEqual(lossesOf(named));
  expect(plain['drive-1/permanent/README.txt']).toMatch(
    /with firmware F1.*Wait 1\d days.*a loss of [45]\d%.*about [23](\.\d)? times as long.*Why the queue depth matters/s,
  );
  for (const [name, job] of Object.entries(named).filter(([name]) => name.endsWith('.fio'))) {
    expect(job.match(/^filename=.*/gm), name).toSatisfy((lines) =>
      lines.every((line) => /^filename=ssdwatch-[\w-]+\.dat$/.test(line)),
    );
    if (name.includes('read'))
      expect([/^rw=read$/m.test(job), /^allow_file_create=0$/m.test(job), /size=/.test(job)]).toEqual([
        true,
        true,
        false,
      ]);
  }
});

describe.skipIf(lacks('chromium'))('in Chromium', () => {
  test('the first screen has the verdict and every kind, the curves have names, and the tables fit A4', async () => {
    const [out, browser] = [`${scratch()}/report.html`, await launchBrowser()];
    onTestFinished(() => browser.close());
    await ssdwatchJson(['report', ...seriesA, ...seriesB, '--out', out]);
    const { page, errors } = await openTab(browser, `file://${out}`);
    expect(await page.locator('section').first().innerText()).toMatch(
      /^Side by side\s+.* holds up best.*A on host-a\. Found: permanent .*Combined worst case/s,
    );
    expect((await page.locator('[data-name=drives-by-age] .legend li').allInnerTexts()).sort()).toEqual([
      'A on host-a',
      'B on host-b',
      'C on host-b with firmware F1',
      'C on host-b with firmware F2',
    ]);
    expect(await page.locator('article').last().innerText()).toMatch(
      /firmware went from F1 to F2 .* has read \d+% faster since/,
    );
    const { marks } = await page
      .locator('article')
      .last()
      .locator('[data-name=ratio-to-young] script')
      .evaluate(({ text }) => JSON.parse(text));
    expect(marks.map(({ label }) => label)).toEqual(expect.arrayContaining(['kernel 6.12', 'firmware F2']));
    await page.evaluate(() => dispatchEvent(new Event('beforeprint')));
    expect([
      await page.$$eval('.scroll', (tables) => tables.filter((one) => one.scrollWidth > one.clientWidth).length),
      errors,
    ]).toEqual([0, []]);
  });
});
