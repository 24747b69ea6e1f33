import { type Cell, type Chart, type Figure, type RichCell, type Table, textOf } from '../../model/figure.js';
import { groupBy } from '../../stats/curves.js';
import { type Content, type Html, html, jsonHtml } from './markup.js';

const MAX_UNWRAPPED_CHARS = 16;

export function section(title: string, body: Content, level = 2): Html {
  return html`<section><h${level}>${title}</h${level}>${body}</section>`;
}

/** Facts that are unknown are left out. */
export function factsHtml(facts: Record<string, Content>): Html {
  const known = Object.entries(facts).filter(([, value]) => value || value === 0);
  return html`<dl class="facts">${known.map(([name, value]) => html`<div><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>`;
}

function cellHtml(cell: Cell | RichCell, kind: string): Html {
  if (typeof cell !== 'object') return html`<td class="${kind}">${cell ?? '–'}</td>`;
  const content = cell.link ? html`<a href="${cell.link}">${cell.text}</a>` : cell.text;
  return html`<td class="${cell.heat === undefined ? [kind, cell.tone].filter(Boolean).join(' ') : `heat heat-${cell.heat}`}">${content}</td>`;
}

/** Columns of numbers are aligned right, and columns with nothing in them are left out. */
export function tableHtml({ headings, rows }: Table, label: string): Html {
  const columns = headings.flatMap((heading, index) => {
    const cells = rows.map((row) => row[index]);
    const texts = cells.map(textOf).filter((text) => text !== undefined && text !== '');
    const isMap = cells.some((cell) => typeof cell === 'object' && cell.heat !== undefined);
    const isNumeric = texts.every(
      (text) => typeof text === 'number' || /^[+−-]?[\d.,]+( ?[%a-zµ]{1,4})?$/i.test(text ?? ''),
    );
    const length = texts.some((text) => String(text).length > MAX_UNWRAPPED_CHARS) ? 'long' : 'short';
    return texts.length > 0 ? { heading, index, kind: isMap ? 'heat' : isNumeric ? 'number' : length } : [];
  });
  return html`<div class="scroll" role="region" tabindex="0" aria-label="${label}"><table>
    <thead><tr>${columns.map(({ heading, kind }) => html`<th scope="col" class="${kind}">${heading}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${columns.map(({ index, kind }) => cellHtml(row[index], kind))}</tr>`)}</tbody>
  </table></div>`;
}

/** The placeholder in which `browser/charts.ts` draws the chart. */
export function chartHtml(chart: Chart, title: string): Html {
  const label = `${title}: ${chart.y.label} against ${chart.x.label}. The arrow keys read its values.`;
  return html`<div class="chart" role="group" tabindex="0" aria-label="${label}">${jsonHtml(chart)}</div>`;
}

function figureHtml({ name, title, caption, chart, table, isWide }: Figure): Html {
  return html`<figure class="card${isWide ? ' wide' : ''}" data-name="${name}">
    <figcaption><strong>${title}</strong>${caption && html`<span>${caption}</span>`}</figcaption>
    ${chart && chartHtml(chart, title)}
    ${table && tableHtml(table, title)}
  </figure>`;
}

/** Lists the figures that cannot be drawn, with one line for all those that are missing for the same reason. */
export function missingHtml(figures: readonly Figure[]): Content {
  const byLack = groupBy(
    figures.filter(({ missing }) => missing),
    ({ missing }) => missing,
  );
  const items = [...byLack].map(
    ([lack, alike]) => html`<li>Not shown: ${alike.map(({ title }) => title).join('; ')}. ${lack}</li>`,
  );
  return items.length > 0 && html`<ul class="missing wide quiet">${items}</ul>`;
}

export function figuresHtml(figures: readonly Figure[], inGrid = true): Html {
  const all = html`${figures.filter(({ missing }) => !missing).map(figureHtml)}${missingHtml(figures)}`;
  return inGrid ? html`<div class="figures">${all}</div>` : all;
}
