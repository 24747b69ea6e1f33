import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { openForWriting } from '../../dist/store/database.js';
import { MIGRATIONS } from '../../dist/store/schema.js';
import { DAY, merged } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { AGES, CACHES, compared } from '../simulator/showcase.js';
import { drawnFigures, launchBrowser } from '../support/browser.js';
import { openCheckedTab } from '../support/checked-tab.js';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { scratch, scratchFile } from '../support/scratch.js';
import { serveHistory } from '../support/site.js';

const [random, endMs] = [randomFrom(1), Date.now()];
const aging = compared(random, { drive: 'ages', days: 20, endMs, slower: AGES });
const CONCLUSION = /Data older than 12 days has lost up to [\w% ]+ of its speed in whole-file reads\./;
const figureOf = ({ figures }, name) => figures.find((figure) => figure.name === name);
const settings = (dir) => ['--config', scratchFile(`state_dir = "${dir}"`)];
let site;
let stateDir;

beforeAll(async () => {
  stateDir = mkdtempSync('/var/tmp/ssdwatch-test-');
  site = await serveHistory(
    stateDir,
    merged(aging, compared(random, { drive: 'caches', days: 9, endMs, slower: CACHES })),
  );
});

afterAll(async () => {
  await site?.close();
  rmSync(stateDir, { recursive: true });
});

test('the curves are those that were simulated, and a series without ratios gives the same', async () => {
  const [ages, caches] = (await ssdwatchJson(['report', ...settings(stateDir)])).drives;
  const curveOf = (drive) => figureOf(drive, 'speed-by-age').series[0].points;
  for (const [drive, slower, youngFactor] of [
    [ages, AGES, 1],
    [caches, CACHES, 3],
  ]) {
    const isOff = ({ age_s, speed_ratio }) =>
      Math.abs((speed_ratio * slower({ age: age_s * 1000 })) / youngFactor - 1) > 0.1;
    expect(curveOf(drive).length).toBeGreaterThan(20);
    // The step falls within one bin.
    expect(curveOf(drive).filter(isOff).length).toBeLessThanOrEqual(1);
  }
  expect(ages.conclusion).toMatch(CONCLUSION);
  // Comparisons are neither pulses nor rounds.
  expect([figureOf(ages, 'timeline').series, ages.variation.source]).toEqual([undefined, 'rounds']);
  const direct = aging.filter(({ mode }) => mode === 'direct').map((reading) => reading.throughput_mb_per_s);
  expect(direct.filter((rate) => rate < ages.direct_mb_per_s).length / direct.length).toBeCloseTo(0.5, 2);

  const input = SERIES_HEADER + formatSeriesRows(aging.map(({ latency_ratio, ...rest }) => rest));
  expect(curveOf((await ssdwatchJson(['report', '--series', '-'], { input })).drives[0])).toEqual(curveOf(ages));
});

test('a store of format version 1 still gets its report', async () => {
  const dir = scratch();
  const database = openForWriting(`${dir}/ssdwatch.db`, MIGRATIONS.slice(0, 1));
  database.exec(`INSERT INTO contexts VALUES (1, '{"file":"a","mode":"direct"}');
    INSERT INTO readings (time, context_id, throughput_mb_per_s) VALUES (${DAY}, 1, 400)`);
  database.close();
  const [drive] = (await ssdwatchJson(['report', ...settings(dir)])).drives;
  expect([drive.direct_mb_per_s, figureOf(drive, 'speed-by-age').missing]).toEqual([400, expect.any(String)]);
});

test('status and the metrics give the ratios, and status says what to do', async () => {
  const { stdout } = await ssdwatch(['status', ...settings(stateDir)]);
  for (const pattern of [
    CONCLUSION,
    /detect a slowdown of 6%/,
    /aging-1 +20 days +[23]\.\d\d/,
    /^ {2}To cure it: ssdwatch refresh \/srv\/ages$/m,
  ])
    expect(stdout).toMatch(pattern);
  const metrics = await (await fetch(`${site.url}metrics`)).text();
  const labels = '{drive="ages",file="/srv/ages/ssdwatch/aging-1",role="aging"}';
  const sample = (name) => Number(metrics.split(`\nssdwatch_${name} `)[1].split('\n')[0]);
  expect(sample(`file_latency_ratio${labels}`)).toBeCloseTo(3, 0);
  expect(sample(`file_age_seconds${labels}`) / 86_400).toBeCloseTo(20, 1);
  expect([sample('reading_interval_seconds'), sample('round_interval_seconds')]).toEqual([3600, 21_600]);
});

describe.skipIf(lacks('chromium'))('in Chromium', () => {
  test('a drive opens with its conclusion and its curve, then one card for six findings', async () => {
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const page = await openCheckedTab(browser, site.url, '?drive=ages');
    expect(await page.locator('.conclusion').innerText()).toMatch(CONCLUSION);
    expect((await drawnFigures(page)).slice(0, 2)).toEqual(['speed-by-age', 'ratio-to-young']);
    const count = (selector) => page.locator(selector).count();
    expect(await Promise.all(['.finding', '.finding td a', 'figure:not(:has(.uplot))'].map(count))).toEqual([1, 6, 0]);
    expect(await page.locator('main').innerText()).not.toContain('SLC');
    await Promise.all([page.waitForEvent('load'), page.getByRole('link', { name: 'See the evidence' }).click()]);
    expect((await drawnFigures(page))[0]).toBe('ratio-to-young');
    await page.goto(`${site.url}?drive=caches`);
    expect(await page.locator('figcaption').first().innerText()).toMatch(/[23](\.\d)? times as fast .* no fault/);
  });
});
