import type { Presentation } from '../../model/figure.js';
import { figuresHtml } from './figure.js';
import { html } from './markup.js';
import { standalone } from './shell.js';

export function presentationHtml({ title, conclusions, figures, notes }: Presentation, subject: string): string {
  return standalone(
    title,
    subject,
    html`${conclusions.map((conclusion) => html`<p class="lead">${conclusion}</p>`)}
      ${figuresHtml(figures)}
      <ul class="quiet">${notes.map((note) => html`<li>${note}</li>`)}</ul>`,
  );
}
