import { createHash } from 'node:crypto';
import { formatTime, toMinute } from '../../model/units.js';
import { readAsset, securityPolicy } from './assets.js';
import { type Content, Html, html } from './markup.js';

const ICON =
  "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E" +
  "%3Cpath d='M1 5h7l2 6h5' fill='none' stroke='%232b7bd6' stroke-width='2.5'/%3E%3C/svg%3E";

export function documentOf(title: string, head: Content, body: Content): string {
  return html`<!doctype html>
    <html lang="en"><head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>${title} · ssdwatch</title>
    <link rel="icon" href="${ICON}">
    ${head}
    </head><body>${body}</body></html>
  `.text;
}

/** A self-contained HTML file, with the same chart code inside it as the live page uses. */
export function standalone(title: string, subtitle: string, body: Content): string {
  const style = readAsset('style.css');
  const modules = [readAsset('axes.js'), readAsset('charts.js').replace(/^import .*$/m, '')];
  const script = [readAsset('uplot.js'), ...modules, 'drawCharts();'].join('\n');
  const hashOf = (text: string): string => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;
  return documentOf(
    title,
    html`<meta http-equiv="Content-Security-Policy" content="${securityPolicy(hashOf(script), hashOf(style))}">
      <style>${new Html(style)}</style>`,
    html`<main class="report">
      <header><h1>${title}</h1><p class="quiet">${subtitle}. Made by ssdwatch at ${toMinute(formatTime(Date.now()))}.</p></header>
      ${body}
      </main><script type="module">${new Html(script)}</script>`,
  );
}
