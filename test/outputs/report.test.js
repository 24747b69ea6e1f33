import { mkdtempSync, readFileSync, rmSync, statSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { DAY, merged, START } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { SLOW, showcase } from '../simulator/showcase.js';
import { drawnFigures, launchBrowser, openTab } from '../support/browser.js';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { storeHistory } from '../support/history.js';
import { lacks } from '../support/needs.js';
import { scratch, scratchFile } from '../support/scratch.js';

const HOSTILE = '</script><b id=x>';
const readings = merged(
  showcase(randomFrom(4), { drive: HOSTILE, days: 12, endMs: START + 12 * DAY, isSlow: true }),
  showcase(randomFrom(5), { drive: 'fine', days: 3, endMs: START + 3 * DAY }),
);
/** These histories have no comparisons, as none in format version 1 has. */
const OF_COMPARISONS = ['speed-by-age', 'ratio-to-young'];
const missingOf = ({ figures }) =>
  figures.filter(({ name, missing }) => missing && !OF_COMPARISONS.includes(name)).map(({ name }) => name);

const stateDir = mkdtempSync('/var/tmp/ssdwatch-test-');
const stored = () => ['--config', scratchFile(`state_dir = "${stateDir}"`)];

beforeAll(() => storeHistory(stateDir, readings).close());
afterAll(() => rmSync(stateDir, { recursive: true }));

test('the figures of a stored history are those that were simulated, and its series gives the same', async () => {
  const report = await ssdwatchJson(['report', ...stored()]);
  const [slow, fine] = report.drives;
  expect([slow.verdict, fine.verdict, fine.worst_case_loss, missingOf(slow)]).toEqual(['slow', 'healthy', 0, []]);
  const kept = report.findings.reduce((share, { loss }) => share * (1 - loss), 1);
  expect([report.findings.length, slow.worst_case_loss]).toEqual([3, expect.closeTo(1 - kept, 2)]);
  expect(slow.setup).toMatchObject({ firmware: ['SIM1'], readahead_kib: [128], source: ['tracefs'] });
  expect(slow.variation.trusted_benchmark_s).toBeGreaterThan(fine.variation.trusted_benchmark_s);
  const [before, after] = slow.onsets[0].figures[1].series.map(
    ({ points }) => points.find(({ cumulative_fraction }) => cumulative_fraction >= 0.5).throughput_mb_per_s,
  );
  expect(1 - after / before).toBeCloseTo(SLOW.loss, 1);
  const starred = slow.figures
    .find(({ name }) => name === 'slow-regions')
    .rows.filter((row) => row.join().includes('*'));
  expect(starred.map((row) => [row[0], row[12]])).toEqual([['aging-6', '1.4*']]);

  const series = await ssdwatchJson(['report', '--series', '-'], { input: SERIES_HEADER + formatSeriesRows(readings) });
  expect(series.findings).toEqual(report.findings);
  expect(series.drives[0].variation.windows).toEqual(slow.variation.windows);
  expect(missingOf(series.drives[0])).toEqual([]);
});

test('of one bare reading it says what is missing, and does not call the drive healthy', async () => {
  const input = 'time,file,throughput_mb_per_s\n2026-01-01T00:00:00Z,a,400\n';
  const [drive] = (await ssdwatchJson(['report', '--series', '-'], { input })).drives;
  expect(drive).toMatchObject({ verdict: 'learning', kinds_judged: [], variation: { trusted_benchmark_s: null } });
  expect(drive.figures.filter(({ missing }) => !missing).map(({ name }) => name)).toEqual(['files-buffered']);
});

test.each([
  [
    'whose readings have long been unusable',
    'not-measurable',
    (reading) => ({ ...reading, flags: reading.time > START + 2.5 * DAY ? 'cached' : '' }),
  ],
  ['that has only pulses', 'learning', (reading) => (reading.mode === 'pulse' ? reading : [])],
])('a drive %s is not called healthy, nor said to lose nothing', async (_name, verdict, change) => {
  const input = SERIES_HEADER + formatSeriesRows(readings.filter(({ drive }) => drive === 'fine').flatMap(change));
  expect((await ssdwatchJson(['report', '--series', '-'], { input })).drives).toMatchObject([
    { verdict, worst_case_loss: null },
  ]);
});

test('a change of speed that comes with a rewrite counts as variation', async () => {
  const rewritten = (reading) => ({
    ...reading,
    written_at: START + DAY,
    throughput_mb_per_s: reading.throughput_mb_per_s / 2,
  });
  const fine = readings
    .filter(({ drive }) => drive === 'fine')
    .map((each) => (each.time > START + DAY ? rewritten(each) : each));
  const { drives } = await ssdwatchJson(['report', '--series', '-'], { input: SERIES_HEADER + formatSeriesRows(fine) });
  expect(drives[0].variation.windows.at(-1).relative_range).toBeGreaterThan(0.6);
});

test('it refuses to write over its series, or where it cannot, or of nothing', async () => {
  const series = scratchFile('time,file,throughput_mb_per_s\n2026-01-01T00:00:00Z,a,400\n');
  for (const [args, cause] of [
    [['--series', series, '--out', series], 'would overwrite the input'],
    [['--series', series, '--out', '/nowhere/report.html'], 'no such file or folder'],
    [['--series', series], '--out'],
    [['--config', scratchFile(`state_dir = "${scratch()}"`), '--json'], 'nothing is stored'],
  ]) {
    expect(await ssdwatch(['report', ...args])).toMatchObject({ status: 2, stderr: expect.stringContaining(cause) });
  }
  expect(readFileSync(series, 'utf8')).toMatch(/^time/);
});

describe.skipIf(lacks('chromium'))('in Chromium', () => {
  test('one file draws every chart with no network, keeps names as text, and prints light', async () => {
    const out = `${scratch()}/report.html`;
    expect((await ssdwatch(['report', ...stored(), '--out', out])).status).toBe(0);
    expect(statSync(out).size).toBeLessThan(3e6);
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const { page, errors, requests } = await openTab(browser, `file://${out}`, { colorScheme: 'dark' });
    const drawn = await drawnFigures(page);
    expect(drawn).toHaveLength(await page.locator('.chart').count());
    expect(drawn).toEqual(
      expect.arrayContaining(['drives-by-age', 'latest-episodes', 'onset-latency', 'latency-range']),
    );
    expect([await page.locator('#x').count(), await page.locator('article h2').first().innerText()]).toEqual([
      0,
      `${HOSTILE} on store-7`,
    ]);
    await page.evaluate(() => dispatchEvent(new Event('beforeprint')));
    expect(await page.evaluate(() => getComputedStyle(document.body).backgroundColor)).toBe('rgb(255, 255, 255)');
    expect(await page.$$eval('.uplot', (plots) => Math.max(...plots.map((plot) => plot.offsetWidth)))).toBeLessThan(
      690,
    );
    expect([errors, requests]).toEqual([[], [`file://${out}`]]);
  });
});
