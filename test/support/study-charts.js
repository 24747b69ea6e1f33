import { expect, onTestFinished } from 'vitest';
import { drawnFigures, launchBrowser, openTab } from './browser.js';

/** The figures that a study's page draws. It must have its table, and log nothing. */
export async function chartsIn(file) {
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const { page, errors } = await openTab(browser, `file://${file}`);
  expect([errors, await page.locator('table').count()]).toEqual([[], 1]);
  return drawnFigures(page);
}
