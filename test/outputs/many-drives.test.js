import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DAY, HOUR, merged } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { compared } from '../simulator/showcase.js';
import { launchBrowser } from '../support/browser.js';
import { openCheckedTab } from '../support/checked-tab.js';
import { slowFile } from '../support/findings.js';
import { lacks } from '../support/needs.js';
import { serveHistory } from '../support/site.js';

const endMs = Date.now();
const iso = (agoMs) => new Date(endMs - agoMs).toISOString();
const PHONE = { viewport: { width: 360, height: 700 } };
const RANGES = [0, 1, 2].map((at) => ({ offset_bytes: at * 2 ** 30, length_bytes: 2 ** 28 }));
const REFRESH = {
  ...{ path: '/srv/one', drive: 'one', state: 'paused', moved_bytes: 2 ** 30, slow_bytes: 2 ** 31, runs_left: 2 },
  done_at: '2031-01-02T03:04:00.000Z',
  runs: [
    {
      started_at: iso(HOUR),
      updated_at: iso(0),
      outcome: 'limit-reached',
      moved_bytes: 2 ** 30,
      written_bytes: 2 ** 31,
    },
  ],
};

describe.skipIf(lacks('chromium'))('the page of a host with 24 drives', () => {
  let [browser, site, stateDir] = [];
  const visit = (query, options) => openCheckedTab(browser, site.url, query, options);
  const chartOf = (page, name) => page.$eval(`[data-name=${name}] script`, ({ text }) => JSON.parse(text));

  beforeAll(async () => {
    const history = (drive, days, slower = () => 1) => compared(randomFrom(1), { drive, days, endMs, slower });
    const isCured = ({ t }) => t > 8 * DAY;
    const readings = merged(
      history('one', 10, (read) => (read.file === 'aging-2' && read.t > 6 * DAY ? 3 : 1)),
      history('cured', 10, (read) => (read.file === 'aging-2' && read.t > 6 * DAY && !isCured(read) ? 5.75 : 1)),
      history('device', 0.2).flatMap((reading) => {
        const range = reading.mode === 'paired' && RANGES[reading.file.match(/aging-(\d)/)?.[1] - 1];
        return range ? { ...reading, file: `range:${range.offset_bytes}+${range.length_bytes}` } : [];
      }),
      ...Array.from({ length: 21 }, (_, at) => history(`d${at}`, 0.1)),
    );
    stateDir = mkdtempSync('/var/tmp/ssdwatch-test-');
    site = await serveHistory(stateDir, readings, [REFRESH]);
    const slow = (drive, loss, keys) =>
      slowFile(`/srv/${drive}/a`, { id: drive, drive, loss, latency_ratio: 1 / (1 - loss), ...keys });
    const findings = [
      ...Array.from({ length: 11 }, (_, at) => slow(`d${at}`, at === 10 ? 0.8 : 0.2 + at / 100)),
      slow('device', 0.1, { file: undefined, ranges: [RANGES[1]], onset: iso(HOUR) }),
      slow('d20', 0, {
        kind: 'monitor',
        severity: 'critical',
        file: undefined,
        problem: 'unmounted',
        onset: iso(HOUR),
      }),
    ];
    site.store.findings.save(findings, [], endMs);
    browser = await launchBrowser();
  });

  afterAll(async () => {
    await Promise.all([browser?.close(), site?.close()]);
    rmSync(stateDir, { recursive: true });
  });

  test('ranks the drives in a table that fits one screen, and the findings likewise', async () => {
    const page = await visit('', { viewport: { width: 1280, height: 720 } });
    const names = await page.locator('.drive-tables td a').allInnerTexts();
    expect([names.length, ...names.slice(0, 4)]).toEqual([24, 'd10', 'one', 'd9', 'd8']);
    const { y, height } = await page.locator('.drive-tables').boundingBox();
    expect(y + height).toBeLessThan(720);
    expect((await page.locator('.finding .command').allInnerTexts()).slice(0, 2)).toEqual([
      'ssdwatch refresh /srv/d10/a',
      'ssdwatch refresh /srv/one',
    ]);
  });

  test('tells how far a refresh has come', async () => {
    expect(await (await visit('?drive=one')).locator('.refresh').innerText()).toMatch(
      /moved 1 GiB so far, and about 2 GiB is left to move. It should be done by 2031-01-02 03:04.*reached its limit/s,
    );
  });

  test('does not call a problem of the monitor a slowdown', async () => {
    const text = await (await visit('?finding=d20')).locator('main').innerText();
    expect(text).toContain('A problem of the monitor with d20');
    expect(text).not.toMatch(/Slowdown|0%|Zoom/);
  });

  test('tells a resolved finding in the past tense, without the readings after its cure', async () => {
    const [{ id, status }] = site.store.findings.matching({ drive: 'cured' });
    const page = await visit(`?finding=${id}`);
    expect([status, await page.locator('.lead').innerText()]).toEqual([
      'resolved',
      expect.stringContaining('was reading 5.'),
    ]);
    const { series } = await chartOf(page, 'onset-throughput');
    const ratesOf = (name) => series.find((one) => one.name === name).points.map(([rate]) => rate);
    expect(Math.max(...ratesOf('buffered, after'))).toBeLessThan(0.7 * Math.max(...ratesOf('buffered, before')));
  });

  test('names a slow file only at its own age, and all of that shows on a phone', async () => {
    const page = await visit('?drive=one', PHONE);
    const output = page.locator('[data-name=speed-by-age] output');
    await page.locator('[data-name=speed-by-age] .chart').focus();
    await page.keyboard.press('Home');
    expect(await output.innerText()).toMatch(/: all data [\d.]+%$/);
    await page.keyboard.press('End');
    expect(await output.innerText()).toMatch(/aging-2 3[\d.]+%$/);
    await output.evaluate((element) => element.append(' word'.repeat(40)));
    expect(await output.evaluate(({ scrollHeight, clientHeight }) => scrollHeight - clientHeight)).toBe(0);
  });

  test.each([
    ['a desktop', {}],
    ['a phone', PHONE],
  ])('opens a zoomed link at its period and its chart on %s', async (_name, options) => {
    const page = await visit(`?drive=one&from=${iso(3 * DAY)}&to=${iso(DAY)}#files-direct`, options);
    const isInSight = async (selector) => {
      const { y, height } = await page.locator(selector).boundingBox();
      return y >= 0 && y + height <= page.viewportSize().height;
    };
    await expect.poll(() => Promise.all(['.period', '[data-name=files-direct]'].map(isInSight))).toEqual([true, true]);
    expect(await page.locator('.period').innerText()).toContain(
      iso(3 * DAY)
        .slice(0, 16)
        .replace('T', ' '),
    );
  });

  test("picks out a device's slow ranges", async () => {
    const { series } = await chartOf(await visit('?finding=device'), 'ratio-to-young');
    expect(series.map(({ name, style }) => `${name}: ${style}`).sort()).toEqual([
      '256 MiB at 1 GiB: line',
      'other ranges: backdrop',
      'other ranges: backdrop',
    ]);
  });
});
