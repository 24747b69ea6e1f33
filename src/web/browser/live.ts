import { drawCharts } from './charts.js';

const RELOAD_MS = 5000;
/**
 * The pause between updates is at least this multiple of the time that the last one took, so that an open tab never
 * keeps the daemon busy.
 */
const PAUSE_PER_WORK = 100;
const MAX_HOLD_MS = 60_000;
const TIMEOUT_MS = 20_000;
const FOCUSABLE = 'a, [tabindex]';

const main = document.querySelector('main') as HTMLElement;
const offline = document.getElementById('offline') as HTMLElement;
/** Each part as the server sent it, before charts were drawn in it. */
const sent = new WeakMap<Element, string>([...main.children].map((part) => [part, part.outerHTML]));
let timer: number | undefined;
let loadedAtMs = 0;

/** Replaces the parts that have changed, and keeps the focus and the sideways scrolling where they were. */
function show(fresh: Document): void {
  const focusAt = [...main.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement as Element);
  const scrolledPx = [...main.querySelectorAll('.scroll')].map(({ scrollLeft }) => scrollLeft);
  const { scrollY } = window;
  const parts = [...(fresh.querySelector('main')?.children ?? [])];
  for (const [at, part] of parts.entries()) {
    const shown = main.children[at];
    sent.set(part, part.outerHTML);
    if (!shown) main.append(part);
    else if (sent.get(shown) !== sent.get(part)) shown.replaceWith(part);
  }
  for (const extra of [...main.children].slice(parts.length)) extra.remove();
  document.title = fresh.title;
  drawCharts(zoomTo);
  for (const [at, table] of main.querySelectorAll('.scroll').entries()) table.scrollLeft = scrolledPx[at] ?? 0;
  main.querySelectorAll<HTMLElement>(FOCUSABLE)[focusAt]?.focus({ preventScroll: true });
  scrollTo({ top: scrollY });
}

async function load(): Promise<void> {
  const { origin, pathname, search } = location;
  loadedAtMs = performance.now();
  try {
    const reply = await fetch(origin + pathname + search, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    const fresh = new DOMParser().parseFromString(await reply.text(), 'text/html');
    offline.hidden = fresh.querySelector('main') !== null;
    if (offline.hidden && search === location.search) show(fresh);
  } catch {
    offline.hidden = false;
  }
  reloadIn(
    offline.hidden ? Math.max(RELOAD_MS, PAUSE_PER_WORK * Math.min(600, performance.now() - loadedAtMs)) : RELOAD_MS,
  );
}

/** An update of the page would disturb someone who is selecting text, or dragging across or reading a chart. */
function isInUse(): boolean {
  return getSelection()?.isCollapsed === false || main.querySelector('.chart:active, .chart:focus-visible') !== null;
}

function reloadIn(ms: number): void {
  clearTimeout(timer);
  const mustWait = (): boolean => document.hidden || (isInUse() && performance.now() - loadedAtMs < MAX_HOLD_MS);
  timer = setTimeout(() => (mustWait() ? reloadIn(RELOAD_MS / 5) : load()), ms);
}

function go(address: string): Promise<void> {
  history.pushState(null, '', address);
  return load();
}

/** Scrolls to the chart that the URL's fragment names after a zoom, and keeps the period visible above it. */
function revealZoomed(): void {
  const period = main.querySelector<HTMLElement>('.zoomed');
  const figures = [...main.querySelectorAll<HTMLElement>('.zoomed ~ .figures figure')];
  const figure = figures.find(({ dataset }) => `#${dataset.name}` === location.hash) ?? figures[0];
  if (period && figure && figure.getBoundingClientRect().bottom > innerHeight)
    scrollBy({ top: figure.getBoundingClientRect().top - period.offsetHeight - 8 });
}

function zoomTo(fromMs: number, toMs: number, chart: HTMLElement): void {
  // A chart on the overview leads to its drive.
  const drive = chart.closest('.drive')?.querySelector('a');
  const query = new URLSearchParams((drive ?? location).search);
  query.delete('last');
  query.set('from', new Date(fromMs).toISOString());
  query.set('to', new Date(toMs).toISOString());
  void go(`?${query}#${chart.closest('figure')?.dataset.name ?? 'timeline'}`).then(() => drive && revealZoomed());
}

main.addEventListener('click', (event) => {
  const link = (event.target as Element).closest<HTMLAnchorElement>('.period a');
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  void go(link.search + location.hash);
});
addEventListener('popstate', load);

drawCharts(zoomTo);
// uPlot gives its charts their height in a microtask.
requestAnimationFrame(revealZoomed);
reloadIn(RELOAD_MS);
