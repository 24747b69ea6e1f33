import { ROUND_MODES } from '../../model/reading.js';
import { formatBytes, toMinute } from '../../model/units.js';
import { extentStartFigure } from '../figures/extents.js';
import { throughputFigure } from '../figures/file.js';
import { latencyFigure } from '../figures/latency.js';
import { regionFigure } from '../figures/regions.js';
import { ratioFigure, shortName } from '../figures/timeline.js';
import { factsHtml, figuresHtml, section } from '../html/figure.js';
import { html } from '../html/markup.js';
import { NotFound } from '../parameters.js';
import { periodControls, periodOf } from './address.js';
import { roleOf } from './drive.js';
import { evidenceList } from './overview.js';
import { labelOf, type Scene, timelineOf, usableReadings, type View } from './view.js';

export function fileView(scene: Scene, drive: string, file: string): View {
  const { store, status, nowMs } = scene;
  const address = { last: '30d', ...scene.address };
  const record = status.files.find((known) => known.drive === drive && known.file === file);
  const stored = store.history.period({ drive, file });
  if (!record && !stored) throw new NotFound(`${file} has never been read on that drive`);
  const period = periodOf(address, stored, nowMs);
  const rounds = usableReadings(scene, { drive, file }, period, ROUND_MODES);
  const findings = store.findings.matching({ drive, file }).reverse();
  const latency = latencyFigure(
    { name: 'latency', title: 'Request latency', caption: 'Direct requests are four times as large, and take longer.' },
    ROUND_MODES.map((mode) => [mode, rounds.filter((reading) => reading.mode === mode)]),
  );
  const facts = record && {
    Role: roleOf(record),
    Size: record.size_bytes && formatBytes(record.size_bytes),
    Written: record.written_at && toMinute(record.written_at),
    'Last read': record.read_at && toMinute(record.read_at),
    Extents: record.extents,
    'Span on the disk': record.d_span_bytes && formatBytes(record.d_span_bytes),
    'Layout score': record.layout_score,
  };
  return {
    title: shortName(file),
    trail: [[labelOf(scene, drive), { drive }]],
    parts: [
      html`<header><h1>${shortName(file)}</h1><p class="quiet">${file}</p>${record?.problem && html`<p class="lead">Not measured in full: ${record.problem}.</p>`}</header>`,
      findings.length > 0 && evidenceList(scene, findings),
      periodControls(address, period, nowMs),
      figuresHtml([
        ratioFigure({ ...timelineOf(scene, drive, period, { mode: 'paired', file }), findings }),
        throughputFigure(rounds, findings, period),
        latency,
        extentStartFigure(rounds),
        regionFigure([...rounds, ...usableReadings(scene, { drive, file }, period, ['paired'])]),
      ]),
      facts && section('About the file', html`<div class="card">${factsHtml(facts)}</div>`),
    ],
  };
}
