import type { Table } from '../../model/figure.js';
import { byHarm, isCacheStep } from '../../model/finding.js';
import { describeRun } from '../../model/health.js';
import { ROUND_MODES, type RoundMode } from '../../model/reading.js';
import { formatDuration, formatPercent, SECOND_MS } from '../../model/units.js';
import { agesOf, type Conclusion, conclusionOf, dataNoteOf, sensitivityOf } from '../../outputs/conclusion.js';
import { DRIVE_VERDICTS, rankedDrives, type Status } from '../../outputs/status.js';
import { median } from '../../stats/summary.js';
import { pulseFigure } from '../figures/timeline.js';
import { chartHtml, factsHtml, section, tableHtml } from '../html/figure.js';
import { findingsHtml, VERDICT_SIGNS, VERDICT_WORDS, verdictHtml } from '../html/finding.js';
import { type Content, type Html, html } from '../html/markup.js';
import { linkTo, periodOf } from './address.js';
import { refreshesHtml } from './refreshes.js';
import { ageCurveOf, type DriveStatus, labelOf, type Scene, timelineOf, type View } from './view.js';

/**
 * With more drives than this, the overview shows a table instead of cards, in two columns if it is too long for a
 * screen.
 */
const MOST_CARDS = 6;
const MOST_ROWS_IN_ONE_COLUMN = 16;

/** Why the drive has its verdict. */
export function reasonFor({ status, nowMs }: Scene, drive: DriveStatus): Conclusion {
  const findings = status.findings.filter((finding) => finding.drive === drive.drive);
  const found = conclusionOf(findings, agesOf(status, drive.drive, nowMs));
  const detail = sensitivityOf(drive);
  const dataNote = dataNoteOf(drive, findings);
  if (drive.verdict === 'healthy') {
    const [headline = 'No slowdown is active.', ...rest] = [dataNote, found?.headline].filter(
      (one) => one !== undefined,
    );
    const caveat =
      drive.survey === 'no-data' ? 'It has none of your data to survey, so this rests on the test files.' : undefined;
    return { headline, detail: [...rest, caveat, detail].filter(Boolean).join(' ') || undefined };
  }
  if (found && findings.some((finding) => finding.status === 'active' && !isCacheStep(finding)))
    return { ...found, detail: [found.detail, dataNote].filter(Boolean).join(' ') || undefined };
  if (drive.verdict === 'learning') {
    const wait = formatDuration(drive.learning_s * SECOND_MS);
    return { headline: `It needs about ${wait} more to know how fast its data should be.`, detail };
  }
  if (drive.cache_beneath) return { headline: `Its reads cannot show that it is healthy: ${drive.cache_beneath}.` };
  if (drive.survey === 'not-measurable') return { headline: `Its data cannot be surveyed: ${drive.limits[0]}.` };
  const problem = status.files.find((file) => file.drive === drive.drive && file.problem);
  return {
    headline: problem
      ? `${problem.file}: ${problem.problem}.`
      : drive.watched === false
        ? `It is not being read: ${drive.limits[0] ?? status.health.problems[0] ?? 'no folder or device leads to it'}.`
        : `Only ${formatPercent(drive.usable_share ?? 0)} of its readings could be used.`,
  };
}

export function evidenceList(scene: Scene, findings: Status['findings'], namesDrive = false): Html {
  return findingsHtml(findings, {
    to: ({ id }) => linkTo({ finding: id }),
    label: ({ drive }) => `See the evidence${namesDrive ? ` on ${labelOf(scene, drive ?? '')}` : ''}`,
  });
}

function latestRate({ files }: Status, drive: string, mode: RoundMode): Content {
  const rates = files.flatMap((file) => (file.drive === drive ? (file[`${mode}_mb_per_s`] ?? []) : []));
  return rates.length > 0 && html`${Math.round(median(rates))} <small>MB/s</small>`;
}

function cardOf(scene: Scene, record: DriveStatus): Html {
  const { store, status, nowMs } = scene;
  const { drive, model, verdict, temperature_c, file_systems = [] } = record;
  const period = periodOf({}, store.history.period({ drive }), nowMs);
  const curve = ageCurveOf(scene, drive);
  const { chart, title } = curve.chart ? curve : pulseFigure(timelineOf(scene, drive, period, { mode: 'pulse' }));
  const { headline, detail } = reasonFor(scene, record);
  const [buffered, direct] = ROUND_MODES.map((mode) => latestRate(status, drive, mode));
  return html`<article class="card drive">
    <header class="title"><h2><a href="${linkTo({ drive })}">${labelOf(scene, drive)}</a></h2>${verdictHtml(verdict)}</header>
    <p class="quiet">${[model, ...file_systems.map(({ mount_point }) => mount_point)].filter(Boolean).join(' · ')}</p>
    <p><strong>${headline}</strong> ${detail}</p>
    ${factsHtml({ Buffered: buffered, Direct: direct, Temperature: temperature_c !== undefined && html`${Math.round(temperature_c)} <small>°C</small>` })}
    ${chart && chartHtml(chart, title)}
  </article>`;
}

function rowOf(
  scene: Scene,
  { drive, verdict, data, temperature_c, file_systems = [] }: DriveStatus,
): Table['rows'][number] {
  const [worst] = scene.status.findings
    .filter(
      (one) =>
        one.drive === drive &&
        one.status === 'active' &&
        !isCacheStep(one) &&
        !['monitor', 'unreadable'].includes(one.kind),
    )
    .sort(byHarm);
  return [
    { text: labelOf(scene, drive), link: linkTo({ drive }) },
    { text: `${VERDICT_SIGNS[verdict]} ${VERDICT_WORDS[verdict]}`, tone: verdict },
    worst && formatPercent(worst.loss),
    data ? formatPercent(data.slow_share) : undefined,
    temperature_c && Math.round(temperature_c),
    file_systems.map(({ mount_point }) => mount_point).join(', '),
  ];
}

function driveTables(scene: Scene, drives: readonly DriveStatus[]): Html {
  const rows = drives.map((drive) => rowOf(scene, drive));
  const half = Math.ceil(rows.length / 2);
  const columns = rows.length > MOST_ROWS_IN_ONE_COLUMN ? [rows.slice(0, half), rows.slice(half)] : [rows];
  const headings = ['drive', 'state', 'slower by', 'slow data', '°C', 'mounted on'];
  return html`<div class="card drive-tables">${columns.map((own) => tableHtml({ headings, rows: own }, 'Drives, the worst first'))}</div>`;
}

function headlineOf({ drives }: Status): string {
  const [worst] = DRIVE_VERDICTS.filter((verdict) => drives.some((drive) => drive.verdict === verdict));
  if (!worst) return 'No drive is being read yet';
  const count = drives.filter(({ verdict }) => verdict === worst).length;
  const who =
    drives.length === 1
      ? 'The drive'
      : count === drives.length
        ? `All ${count} drives`
        : `${count} of ${drives.length} drives`;
  const [is, has] = count === 1 ? ['is', 'has'] : ['are', 'have'];
  const states = {
    unreadable: `${has} failing reads`,
    slow: `${is} slow`,
    'not-measurable': 'cannot be measured',
    learning: `${is} still learning`,
    healthy: `${is} healthy`,
  };
  return `${who} ${states[worst]}`;
}

export function overview(scene: Scene): View {
  const { status } = scene;
  const title = headlineOf(status);
  const drives = rankedDrives(status);
  const active = status.findings.filter((finding) => finding.status === 'active' && !isCacheStep(finding));
  const isWriting =
    status.files.length === 0 && !drives.some(({ ranges }) => ranges) && status.health.problems.length === 0;
  return {
    title,
    trail: [],
    parts: [
      html`<header><h1>${title}</h1>${isWriting && html`<p class="lead">ssdwatch is writing its files. The first readings follow at once.</p>`}
        ${status.health.run && html`<p class="quiet">${describeRun(status.health.run, scene.nowMs)}</p>`}</header>`,
      drives.length > MOST_CARDS
        ? driveTables(scene, drives)
        : html`<div class="drives">${drives.map((drive) => cardOf(scene, drive))}</div>`,
      refreshesHtml(status.refreshes.filter(({ state }) => state !== 'complete')),
      section(
        'Active findings',
        active.length > 0 ? evidenceList(scene, active, true) : html`<p class="quiet">None.</p>`,
      ),
    ],
  };
}
