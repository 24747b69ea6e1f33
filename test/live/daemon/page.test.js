import { describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../../support/browser.js';
import { openCheckedTab } from '../../support/checked-tab.js';
import { daemonOn } from '../../support/daemon.js';
import { lab } from '../../support/lab.js';
import { LAB, lacks } from '../../support/needs.js';

describe.skipIf(lacks(...LAB, 'chromium'))('the page', () => {
  test('on a new drive it fills by itself, and says when the daemon has gone', async () => {
    const browser = await launchBrowser();
    onTestFinished(() => browser.close());
    const daemon = await daemonOn(lab().dir, { schedule: { rounds: '1h', compare: 'off', pulse: '1s' } });
    daemon.start();
    await daemon.until('the API', (status) => status);
    const page = await openCheckedTab(browser, `${daemon.url}/`, '', { expectedErrors: /ERR_CONNECTION/ });
    await page.locator('.drive .uplot').waitFor({ timeout: 60_000 });
    await page
      .getByText(/Buffered\s*\d+ MB\/s/)
      .first()
      .waitFor({ timeout: 60_000 });
    expect(await page.locator('h1').innerText()).toBe('The drive is still learning');
    expect((await daemon.stop()).status).toBe(0);
    await page.getByRole('alert').waitFor({ timeout: 90_000 });
  });
});
