import { hostname } from 'node:os';
import { InputError } from '../../model/errors.js';
import { formatTime } from '../../model/units.js';
import type { Status } from '../../outputs/status.js';
import type { Store } from '../../store/store.js';
import { html } from '../html/markup.js';
import { documentOf } from '../html/shell.js';
import { parseQuery } from '../parameters.js';
import { addressSchema, linkTo } from './address.js';
import { driveView } from './drive.js';
import { fileView } from './file.js';
import { findingView } from './finding.js';
import { overview } from './overview.js';
import type { Scene, View } from './view.js';

const HEAD = html`<link rel="stylesheet" href="assets/style.css">
  <script defer src="assets/uplot.js"></script><script type="module" src="assets/live.js"></script>`;

function viewOf(scene: Scene): View {
  const { drive, file, finding } = scene.address;
  if (finding !== undefined) return findingView(scene, finding);
  if (drive === undefined && file !== undefined) throw new InputError('a file needs its drive beside it');
  if (drive === undefined) return overview(scene);
  return file === undefined ? driveView(scene, drive) : fileView(scene, drive, file);
}

function pageOf({ title, trail, parts }: View, { drives, health }: Status): string {
  const problems = html`<aside class="card problems"><strong>The monitor has a problem</strong>
    <ul>${health.problems.map((problem) => html`<li>${problem}</li>`)}</ul></aside>`;
  return documentOf(
    title,
    HEAD,
    html`<main>
      <div class="bar">
        <nav aria-label="Breadcrumbs"><a href="./"><strong>ssdwatch</strong> on ${drives[0]?.host ?? hostname()}</a>${trail.map(([label, address]) => html`<a href="${linkTo(address)}">${label}</a>`)}</nav>
        <span class="quiet">Updated ${formatTime(Date.now()).slice(11, 19)} UTC</span>
      </div>
      ${health.problems.length > 0 && problems}
      ${parts}
    </main>
    <p id="offline" role="alert" hidden>The monitor does not answer, so this page is out of date.</p>`,
  );
}

export function renderPage(store: Store, query: unknown, status: Status): string {
  return pageOf(viewOf({ store, status, address: parseQuery(addressSchema, query), nowMs: Date.now() }), status);
}

export function renderRefusal(cause: string, status: Status): string {
  const parts = [
    html`<header><h1>Nothing to show</h1><p class="lead">${cause}.</p><p><a href="./">See all drives</a></p></header>`,
  ];
  return pageOf({ title: 'Nothing to show', trail: [], parts }, status);
}
