import { z } from 'zod';
import { parseDurationMs } from '../../formats/quantities.js';
import { DAY_MS, formatTime, MINUTE_MS, SECOND_MS } from '../../model/units.js';
import type { Period } from '../../store/history.js';
import { type Html, html } from '../html/markup.js';
import { text, time } from '../parameters.js';

export const addressSchema = z.object({
  drive: text.optional(),
  file: text.optional(),
  finding: text.optional(),
  last: text
    .refine((last) => last === 'all' || parseDurationMs(last), 'must be a duration such as 24h, or all')
    .optional(),
  from: time.optional(),
  to: time.optional(),
});

/** What a page shows, as its query string says it. */
export type Address = z.output<typeof addressSchema>;

const PRESETS = { '1h': 'Hour', '24h': 'Day', '7d': 'Week', '30d': 'Month', all: 'All' };
const SHORTEST_MS = 10 * SECOND_MS;

/** Relative, so that the page works behind a proxy under any path. */
export function linkTo({ from, to, ...names }: Address): string {
  const times = Object.entries({ from, to }).map(([name, ms]) => [
    name,
    ms === undefined ? ms : formatTime(Math.round(ms)),
  ]);
  const given = [...Object.entries(names), ...times].filter(
    (entry): entry is [string, string] => entry[1] !== undefined,
  );
  return given.length > 0 ? `?${new URLSearchParams(given)}` : './';
}

/**
 * A period that ends now starts no earlier than the first reading, so that the few readings of a new drive fill the
 * chart.
 */
export function periodOf({ last, from, to }: Address, stored: Period | undefined, nowMs: number): Period {
  const toMs = to ?? nowMs;
  const lengthMs = last === 'all' ? Number.POSITIVE_INFINITY : (parseDurationMs(last ?? '') ?? DAY_MS);
  const fromMs = from ?? Math.min(toMs - MINUTE_MS, Math.max(toMs - lengthMs, stored?.fromMs ?? toMs));
  return { fromMs: Math.min(fromMs, toMs - SHORTEST_MS), toMs };
}

export function periodControls(address: Address, { fromMs, toMs }: Period, nowMs: number, isChosen = true): Html {
  const { last, from, to, ...subject } = address;
  const lengthMs = toMs - fromMs;
  const link = (label: string, period: Address, isCurrent = false): Html =>
    html`<a href="${linkTo({ ...subject, ...period })}" ${isCurrent && html`aria-current="true"`}>${label}</a>`;
  const moved = (label: string, fromShare: number, toShare: number): Html => {
    const pastNowMs = Math.max(0, toMs + toShare * lengthMs - nowMs);
    return link(label, {
      from: Math.max(0, fromMs + fromShare * lengthMs - pastNowMs),
      to: toMs + toShare * lengthMs - pastNowMs,
    });
  };
  const current = from === undefined && to === undefined ? last : undefined;
  const isZoomed = isChosen && (from !== undefined || to !== undefined);
  const format = (ms: number): string =>
    formatTime(Math.round(ms))
      .slice(0, lengthMs < 10 * MINUTE_MS ? 19 : 16)
      .replace('T', ' ');
  return html`<nav class="period${isZoomed && ' zoomed'}" aria-label="Period">
    <span>${Object.entries(PRESETS).map(([last, label]) => link(label, { last }, last === current))}</span>
    <span>${moved('‹ Earlier', -0.5, -0.5)}${moved('Zoom in', 0.25, -0.25)}${moved('Zoom out', -0.5, 0.5)}${moved('Later ›', 0.5, 0.5)}</span>
    ${isZoomed && html`<strong>${format(fromMs)} to ${format(toMs)} UTC</strong>`}
    <small class="quiet">Drag across a chart to zoom in.</small>
  </nav>`;
}
