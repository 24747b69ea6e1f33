import { writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { formatSeriesRows, SERIES_HEADER } from '../../dist/formats/series-writer.js';
import { DAY, merged } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { compared } from '../simulator/showcase.js';
import { oldestSlow, surveyed } from '../simulator/survey.js';
import { drawnFigures, launchBrowser, openTab } from '../support/browser.js';
import { ssdwatch, ssdwatchJson } from '../support/cli.js';
import { lacks } from '../support/needs.js';
import { scratch, scratchFile } from '../support/scratch.js';
import { serveHistory } from '../support/site.js';

const [random, common] = [randomFrom(1), { days: 9, endMs: Date.now() }];
const slow = { drive: 'slow', addedUs: oldestSlow((t) => (t < 5 * DAY ? 0.2 : 0.45)), locationOf: () => '<b>old' };
const readings = merged(
  ...[slow, { drive: 'well' }].flatMap((one) => [
    compared(random, { ...common, drive: one.drive }),
    surveyed(random, { ...common, ...one }),
  ]),
);
const SLOW =
  /About 4\d(\.\d)? of 100 GiB reads [\d.]+ times slower, up from [\d.]+ GiB a week ago\. It is the data older than \d+ days, mostly in \/srv\/slow\/<b>old\./;
const WELL = 'No slow data was found in 100 GiB';

test("a series' report has each drive's data, its share over time, and its speed out to the oldest file", async () => {
  const series = `${scratch()}/series.csv`;
  writeFileSync(series, SERIES_HEADER + formatSeriesRows(readings));
  const { drives } = await ssdwatchJson(['report', '--series', series]);
  expect(drives).toMatchObject([
    { verdict: 'slow', conclusion: expect.stringMatching(SLOW), data: { slow_share: expect.closeTo(0.45, 1) } },
    { verdict: 'healthy', data: { slow_bytes: 0 } },
  ]);
  const pointsOf = (figure, line) =>
    drives[0].figures.find(({ name }) => name === figure).series.find(({ name }) => name === line).points;
  const [shares, speeds] = [pointsOf('slow-share', '/srv/slow'), pointsOf('speed-by-age', 'your data')];
  expect([shares[0].slow_share, shares.at(-1).slow_share]).toEqual([expect.closeTo(0.2, 1), expect.closeTo(0.45, 1)]);
  expect([speeds[0].speed_ratio > 0.9, speeds.at(-1).speed_ratio < 0.25, speeds.at(-1).age_s > 300 * 86_400]).toEqual([
    true,
    true,
    true,
  ]);
});

describe.skipIf(lacks('chromium'))('a history with surveys', () => {
  test('leads with the data in status, the metrics, the page and the report', async () => {
    const stateDir = scratch();
    const [site, browser] = [await serveHistory(stateDir, readings), await launchBrowser()];
    onTestFinished(() => Promise.all([browser.close(), site.close()]));
    const settings = ['--config', scratchFile(`state_dir = "${stateDir}"`)];
    const { stdout } = await ssdwatch(['status', ...settings]);
    expect([stdout.split('\n')[1], stdout]).toEqual([
      expect.stringMatching(SLOW),
      expect.stringContaining(`healthy\n  ${WELL}`),
    ]);
    expect(await (await fetch(`${site.url}metrics`)).text()).toContain('ssdwatch_data_slow_bytes{drive="well"} 0');

    const { page, errors } = await openTab(browser, site.url);
    expect(await page.locator('.drive strong').allTextContents()).toEqual([
      expect.stringMatching(SLOW),
      expect.stringContaining(WELL),
    ]);
    await page.getByText('See the evidence').first().click();
    await expect.poll(() => drawnFigures(page)).toEqual(['slow-share', 'speed-by-age']);
    expect(await page.textContent('main')).toContain('ssdwatch refresh /srv/slow');

    await ssdwatch(['report', ...settings, '--out', `${stateDir}/report.html`]);
    await page.goto(`file://${stateDir}/report.html`);
    await expect.poll(() => drawnFigures(page)).toContain('slow-share');
    expect([await page.locator('.conclusion').first().textContent(), errors]).toEqual([
      expect.stringMatching(SLOW),
      [],
    ]);
  });
});
