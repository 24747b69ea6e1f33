// Takes the README's picture of the page, on simulated drives.

import { DAY, merged } from '../simulator/histories.js';
import { randomFrom } from '../simulator/random.js';
import { AGES, compared } from '../simulator/showcase.js';
import { GIB, surveyed } from '../simulator/survey.js';
import { launchBrowser } from '../support/browser.js';
import { ROOT } from '../support/cli.js';
import { serveHistory } from '../support/site.js';
import { benchmark } from './measure.js';

await benchmark(async (dir) => {
  const [random, endMs] = [randomFrom(1), Date.now()];
  const data = { days: 30, oldestDays: 45, bytes: () => 740 * GIB };
  const readings = merged(
    compared(random, { drive: 'data1', days: 30, endMs, slower: AGES }),
    compared(random, { drive: 'data2', days: 30, endMs }),
    surveyed(random, {
      ...data,
      drive: 'data1',
      addedUs: ({ t, ageS }) => (ageS > (12 + 30 - t / DAY) * 86_400 ? 1200 : 0),
      endMs,
    }),
    surveyed(random, { ...data, drive: 'data2', endMs }),
  );
  const [site, browser] = [await serveHistory(dir, readings), await launchBrowser()];
  const page = await browser.newPage({ viewport: { width: 1200, height: 775 } });
  await page.goto(site.url, { waitUntil: 'networkidle' });
  await page.screenshot({ path: `${ROOT}docs/page.png` });
  await Promise.all([browser.close(), site.close()]);
});
