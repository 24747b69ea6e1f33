import { slowFoldersFigures } from '../../model/describe-data.js';
import type { Table } from '../../model/figure.js';
import { type Finding, isAbout, isCacheStep } from '../../model/finding.js';
import { ROUND_MODES } from '../../model/reading.js';
import type { FileRecord } from '../../model/tracked-file.js';
import { formatDuration, formatPercent } from '../../model/units.js';
import { slowShareFigure } from '../figures/slow-data.js';
import {
  filesFigure,
  namer,
  pulseFigure,
  ratioFigure,
  tailFigure,
  temperatureFigure,
  workloadFigure,
} from '../figures/timeline.js';
import { factsHtml, figuresHtml, section, tableHtml } from '../html/figure.js';
import { conclusionHtml, verdictHtml } from '../html/finding.js';
import { type Html, html } from '../html/markup.js';
import { NotFound } from '../parameters.js';
import { linkTo, periodControls, periodOf } from './address.js';
import { evidenceList, reasonFor } from './overview.js';
import { refreshesHtml } from './refreshes.js';
import { ageCurveOf, type DriveStatus, labelOf, type Scene, timelineOf, type View } from './view.js';

export function roleOf({ role, daily }: FileRecord): string {
  return role === 'user' ? 'yours' : `${role}${daily ? ', read daily' : ''}`;
}

function stateOf(finding: Finding): string {
  if (finding.recovering) return 'recovering';
  return isCacheStep(finding) ? 'out of the SLC cache' : `▼ ${finding.kind}`;
}

function fileTable({ status, nowMs }: Scene, drive: string): Table {
  const files = status.files.filter((file) => file.drive === drive && (file.role !== 'pulse' || file.problem));
  const nameOf = namer(files.map(({ file }) => file));
  const rows = files.map((record) => {
    const { file, written_at, extents, problem } = record;
    const kinds = status.findings.flatMap((each) =>
      each.status === 'active' && isAbout(each, file) ? stateOf(each) : [],
    );
    return [
      { text: nameOf(file), link: linkTo({ drive, file }) },
      [...kinds, problem].filter(Boolean).join('; '),
      record.latency_ratio?.toFixed(2),
      ...ROUND_MODES.map((mode) => record[`${mode}_mb_per_s`]).map((rate) => rate && Math.round(rate)),
      written_at && formatDuration(Math.max(0, nowMs - Date.parse(written_at))),
      extents,
      roleOf(record),
    ];
  });
  return {
    headings: ['file', 'state', 'time vs young', 'buffered MB/s', 'direct MB/s', 'age', 'extents', 'role'],
    rows,
  };
}

function aboutHtml(record: DriveStatus): Html {
  const {
    wear_percent,
    usable_share,
    smallest_visible_loss: visible,
    smallest_visible_common_loss: common,
    file_systems = [],
    limits,
  } = record;
  return html`<div class="card">${factsHtml({
    Identity: record.drive,
    Model: record.model,
    Firmware: record.firmware,
    'File system': file_systems.map(({ type, mount_point }) => `${type} on ${mount_point}`).join(', '),
    Wear: wear_percent !== undefined && `${wear_percent}%`,
    'Media errors': record.media_errors,
    Reader: record.reader,
    'Source of timings': record.source,
    'Usable readings': usable_share !== undefined && `${formatPercent(usable_share)} of the latest`,
    'Smallest visible loss of one file': visible !== undefined && formatPercent(visible),
    'Of all old data together': common !== undefined && formatPercent(common),
    Limits: limits.length > 0 && limits.map((limit) => html`<p>${limit}</p>`),
  })}</div>`;
}

export function driveView(scene: Scene, drive: string): View {
  const { store, status, nowMs } = scene;
  const address = { last: '7d', ...scene.address };
  const record = status.drives.find((known) => known.drive === drive);
  const stored = store.history.period({ drive });
  if (!record && !stored) throw new NotFound(`no drive is called ${drive}`);
  const period = periodOf(address, stored, nowMs);
  const timeline = timelineOf(scene, drive, period);
  // A file that has only left the SLC cache needs no card: the conclusion mentions it, and the table of files links to
  // its evidence.
  const active = timeline.findings.filter((finding) => finding.status === 'active' && !isCacheStep(finding));
  const resolved = timeline.findings.filter((finding) => finding.status === 'resolved').reverse();
  const curve = ageCurveOf(scene, drive);
  const share = slowShareFigure(store, { drive }, period);
  const figures = [
    ...(share.chart ? [share] : []),
    ratioFigure(timeline),
    ...ROUND_MODES.map((mode) => filesFigure(timeline, mode)),
    ...[pulseFigure, tailFigure, temperatureFigure, workloadFigure].map((figure) => figure(timeline)),
    ...(curve.missing ? [curve] : []),
  ];
  const title = labelOf(scene, drive);
  const files = fileTable(scene, drive);
  return {
    title,
    trail: [],
    parts: [
      html`<header><div class="title"><h1>${title}</h1>${record && verdictHtml(record.verdict)}</div>
        ${conclusionHtml(record ? reasonFor(scene, record) : { headline: 'This drive is not being read now.' })}</header>`,
      curve.chart && figuresHtml([curve]),
      !!record?.data?.slowest_folders.length && figuresHtml(slowFoldersFigures(record.data)),
      active.length > 0 && evidenceList(scene, active),
      refreshesHtml(
        status.refreshes.filter((one) => one.drive === drive),
        true,
      ),
      periodControls(address, period, nowMs),
      figuresHtml(figures),
      files.rows.length > 0 && section('Files', html`<div class="card">${tableHtml(files, 'Files')}</div>`),
      resolved.length > 0 && section('Resolved findings', evidenceList(scene, resolved)),
      record && section('About the drive', aboutHtml(record)),
    ],
  };
}
