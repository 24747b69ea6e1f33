import { mkdtempSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { HOUR, merged } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { showcase } from '../simulator/showcase.js';
import { drawnFigures, launchBrowser } from '../support/browser.js';
import { openCheckedTab } from '../support/checked-tab.js';
import { lacks } from '../support/needs.js';
import { scratchFile } from '../support/scratch.js';
import { serveHistory } from '../support/site.js';

const HOSTILE = `<img src=x onerror="alert(1)">&'</script>#?`;

describe.skipIf(lacks('chromium'))('the page', () => {
  let browser;
  let site;
  let stateDir;

  beforeAll(async () => {
    const [random, endMs] = [randomFrom(1), Date.now()];
    const readings = merged(
      showcase(random, { drive: 'slow', days: 11, endMs, isSlow: true }),
      showcase(random, { drive: 'fine', days: 3, endMs }),
      showcase(random, { drive: HOSTILE, days: 0.25, endMs }),
    );
    const failed = {
      ...readings.find(({ drive }) => drive === 'slow'),
      time: endMs,
      file: '/srv/slow/ssdwatch/control',
    };
    stateDir = mkdtempSync('/var/tmp/ssdwatch-test-');
    site = await serveHistory(stateDir, [
      ...readings,
      { ...failed, mode: 'direct', throughput_mb_per_s: undefined, error: 'EIO' },
    ]);
    browser = await launchBrowser();
  });

  afterAll(async () => {
    await Promise.all([browser?.close(), site?.close()]);
    rmSync(stateDir, { recursive: true });
  });

  const visit = (query, options, base = site.url) => openCheckedTab(browser, base, query, options);
  const follow = (page, name) =>
    Promise.all([page.waitForEvent('load'), page.getByRole('link', { name }).first().click()]);
  const periodOf = (page) => page.$eval('.chart script', ({ text }) => JSON.parse(text).range);
  const hoursShown = async (page) => Math.round((await periodOf(page)).reduce((from, to) => to - from) / HOUR);

  test('opens with a verdict in words for each drive, the worst first, and the active findings', async () => {
    const page = await visit('');
    expect(await page.locator('h1').innerText()).toBe('1 of 3 drives has failing reads');
    expect(await page.locator('.drive .verdict').allInnerTexts()).toEqual([
      '✕ Unreadable',
      '◔ Still learning',
      '✓ Healthy',
    ]);
    expect(await page.locator('.finding').count()).toBe(4);
  });

  test('leads from a drive to a file, and from its finding to the evidence', async () => {
    const page = await visit('');
    await follow(page, /^slow$/);
    expect(await drawnFigures(page)).toEqual([
      'files-buffered',
      'files-direct',
      'timeline',
      'tail-latency',
      'temperature',
    ]);
    expect(await page.locator('.missing').innerText()).toContain('None was recorded');
    await follow(page, 'aging-3');
    expect(await drawnFigures(page)).toEqual(['throughput', 'latency', 'extent-start-latency']);
    await follow(page, 'See the evidence');
    expect(await page.locator('.summary').innerText()).toMatch(
      /Slower by, in whole-file reads\s2[4-6]%.*Direct I\/O\shides it/s,
    );
    expect(await drawnFigures(page)).toEqual(expect.arrayContaining(['onset-throughput', 'onset-latency']));
  });

  test.each([
    ['temporal', 'episode-latency'],
    ['intrinsic', 'recovery-lengths'],
    ['unreadable', 'failures'],
  ])('shows the evidence of a finding of the kind %s', async (kind, name) => {
    const page = await visit(`?finding=${site.store.findings.matching({ kind })[0].id}`);
    expect(await page.locator(`[data-name=${name}] :is(.uplot, td)`).count()).toBeGreaterThan(0);
  });

  test('keeps a name as text, in links too', async () => {
    const page = await visit('');
    await follow(page, HOSTILE);
    expect(await page.locator('h1').innerText()).toBe(HOSTILE);
    await follow(page, 'control');
    expect(await page.locator('header p').innerText()).toBe(`/srv/${HOSTILE}/ssdwatch/control`);
    expect([await page.locator('h1').innerText(), await page.locator('img').count()]).toEqual(['control', 0]);
    const policy = (await fetch(site.url)).headers.get('content-security-policy');
    expect(policy).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';/);
  });

  test('zooms by dragging, and goes back', async () => {
    const page = await visit('?drive=slow&last=24h');
    const plot = page.locator('.u-over').first();
    await plot.scrollIntoViewIfNeeded();
    const { x, y, width } = await plot.boundingBox();
    await page.mouse.move(x + width / 4, y + 20);
    await page.mouse.down();
    await page.mouse.move(x + width / 2, y + 20, { steps: 3 });
    await page.mouse.up();
    await expect.poll(() => hoursShown(page)).toBe(6);
    await page.goBack();
    await expect.poll(() => hoursShown(page)).toBe(24);
  });

  test('zooms and reads values by keyboard alone, and keeps the focus', async () => {
    const page = await visit('?drive=slow&last=24h');
    const focused = () => page.evaluate(() => document.activeElement.ariaLabel ?? document.activeElement.text);
    const tabTo = async (pattern) => {
      for (let presses = 0; presses < 20 && !pattern.test(await focused()); presses++) await page.keyboard.press('Tab');
    };
    await tabTo(/Zoom in/);
    for (const hours of [12, 6]) {
      await page.keyboard.press('Enter');
      await expect.poll(() => hoursShown(page)).toBe(hours);
    }
    await tabTo(/Files, read buffered/);
    await page.keyboard.press('End');
    expect(await page.locator('output').first().innerText()).toMatch(/^20\d\d-.*: aging-3 \d{3}/);
  });

  test('fits a phone, and follows the dark theme', async () => {
    const page = await visit('?drive=slow', { viewport: { width: 360, height: 700 } });
    const background = () => page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)));
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    expect(await background()).toBeGreaterThan(200);
    await page.emulateMedia({ colorScheme: 'dark' });
    expect(await background()).toBeLessThan(50);
  });

  test.each([
    ['?drive=none', 404, 'no drive is called none'],
    ['?finding=none', 404, 'no finding has the id'],
    ['?drive=slow&from=then', 400, 'is not a time'],
  ])('%s is refused with the cause', async (query, status, cause) => {
    const reply = await fetch(site.url + query);
    expect([reply.status, await reply.text()]).toEqual([status, expect.stringContaining(cause)]);
  });

  test('behind a token, it draws and reloads its data once the browser has the password', async () => {
    const guarded = await site.withTokenFile(scratchFile('open sesame'));
    onTestFinished(() => guarded.close());
    expect((await fetch(guarded.url)).status).toBe(401);
    const page = await visit(
      '?drive=slow&last=24h',
      { httpCredentials: { username: '', password: 'open sesame' } },
      guarded.url,
    );
    expect(await drawnFigures(page)).toContain('timeline');
    await page.getByRole('link', { name: 'Zoom in' }).click();
    await expect.poll(() => hoursShown(page)).toBe(12);
  });
});
