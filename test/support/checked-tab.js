import { expect, onTestFinished } from 'vitest';
import { openTab } from './browser.js';

/** A tab that closes with the test, and fails it if anything was logged, or loaded from outside `base`. */
export async function openCheckedTab(browser, base, query, options) {
  const { page, errors, requests } = await openTab(browser, base + query, options);
  onTestFinished(async () => {
    await page.close();
    expect(errors.filter((error) => !options?.expectedErrors?.test(error))).toEqual([]);
    expect(requests.filter((url) => !url.startsWith(base))).toEqual([]);
  });
  return page;
}
