import { chromium } from 'playwright-core';

export function launchBrowser() {
  // The flags keep Chromium's own services off the network.
  const args = ['--disable-background-networking', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  return chromium.launch({ executablePath: '/usr/bin/chromium', args });
}

/** A tab, with every error that it has logged and every address that it has asked for. */
export async function openTab(browser, url, options) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 800 }, ...options });
  const [errors, requests] = [[], []];
  page.on('console', (message) => ['error', 'warning'].includes(message.type()) && errors.push(message.text()));
  page.on('pageerror', (error) => errors.push(error.message));
  page.on('request', (request) => requests.push(request.url()));
  await page.goto(url);
  return { page, errors, requests };
}

/** The names of the figures whose charts have a series' colour in them, and so are more than axes. */
export function drawnFigures(page) {
  return page.$$eval('figure:has(.uplot)', (figures) =>
    figures.flatMap((figure) => {
      const canvas = figure.querySelector('.uplot canvas');
      const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext('2d');
      copy.drawImage(canvas, 0, 0);
      const { data } = copy.getImageData(0.2 * canvas.width, 0, 0.8 * canvas.width, 0.75 * canvas.height);
      const isInk = (value, at) => at % 4 === 0 && data[at + 3] > 60 && Math.abs(value - data[at + 2]) > 18;
      return data.some(isInk) ? [figure.dataset.name] : [];
    }),
  );
}
