import { remedyFigures } from '../../diagnose/present.js';
import { slowFoldersFigures } from '../../model/describe-data.js';
import { AXES, chartFigure, type Figure, type Series } from '../../model/figure.js';
import { type Finding, isOfData, knownOnsetOf, measuredRatioOf, measureOf } from '../../model/finding.js';
import { describeRanges } from '../../model/range.js';
import { ROUND_MODES } from '../../model/reading.js';
import {
  DAY_MS,
  formatBytes,
  formatDuration,
  formatPercent,
  MINUTE_MS,
  SECOND_MS,
  toMinute,
} from '../../model/units.js';
import { RECOVERING } from '../../outputs/conclusion.js';
import { summaryOf } from '../../outputs/impact.js';
import { pointsOf, timeLine } from '../../stats/curves.js';
import type { Period } from '../../store/history.js';
import { extentStartFigure, overlapFigure, recoveryFigure } from '../figures/extents.js';
import { failuresFigure } from '../figures/failures.js';
import { beforeAndAfterFigures, throughputFigure } from '../figures/file.js';
import { episodeLatencyFigure } from '../figures/latency.js';
import { regionFigure } from '../figures/regions.js';
import { slowShareFigure } from '../figures/slow-data.js';
import {
  filesFigure,
  pulseFigure,
  ratioFigure,
  shortName,
  tailFigure,
  temperatureFigure,
} from '../figures/timeline.js';
import { factsHtml, figuresHtml, section } from '../html/figure.js';
import { adviceHtml, kindHtml, resolutionOf } from '../html/finding.js';
import { type Content, html } from '../html/markup.js';
import { NotFound } from '../parameters.js';
import { type Address, periodControls, periodOf } from './address.js';
import { refreshesHtml } from './refreshes.js';
import { ageCurveOf, labelOf, type Scene, timelineOf, usableReadings, type View } from './view.js';

function duration(seconds: number | null): Content {
  return seconds !== null && formatDuration(seconds * SECOND_MS);
}

function detailsOf(finding: Finding): Record<string, Content> {
  switch (finding.kind) {
    case 'permanent':
      return {
        'Slow data':
          finding.slow_bytes !== undefined &&
          `${formatBytes(finding.slow_bytes)}, ${formatPercent(finding.slow_share ?? 0)}`,
        'Single requests': measuredRatioOf(finding) && `${finding.latency_ratio} times as long`,
        Ranges: finding.ranges && describeRanges(finding.ranges, finding.ranges.length),
        [`${finding.onset_known === false ? 'Healthy' : 'Before'}, in ${measureOf(finding)}`]: `${Math.round(finding.before_mb_per_s)} MB/s`,
        [`${finding.onset_known === false || finding.resolved_at ? 'While slow' : 'After'}, in ${measureOf(finding)}`]: `${Math.round(finding.after_mb_per_s)} MB/s`,
        [finding.dir ? 'Slow from the age of' : knownOnsetOf(finding) ? 'Age at onset' : 'Age when first seen']:
          duration(finding.age_at_onset_s),
        'Direct I/O':
          finding.hidden_by_direct_io !== null && (finding.hidden_by_direct_io ? 'hides it' : 'is slow too'),
      };
    case 'temporal':
      return {
        Episodes: finding.episodes,
        'Each lasts': duration(finding.duration_s),
        'They come every': finding.period_bytes
          ? `${formatBytes(finding.period_bytes)} written`
          : duration(finding.period_s),
        'Next due': finding.next_at && toMinute(finding.next_at),
      };
    case 'intrinsic':
      return { Recovery: `${finding.recovery_requests} requests` };
    case 'drive-wide':
      return {
        'Changed with it': finding.changes.map(({ what, from, to }) => `${what} from ${from} to ${to}`).join(', '),
      };
    case 'slow-drive':
      return { Latency: `${finding.latency_ratio} times that of ${finding.peers} peers` };
    case 'unreadable':
      return { Error: finding.error };
    case 'monitor':
      return { Problem: finding.problem, Folder: finding.dir };
  }
}

function peersFigure(scene: Scene, drive: string, period: Period, mode: 'passive' | 'direct'): Figure {
  const { model } = scene.status.drives.find((known) => known.drive === drive) ?? {};
  const series = scene.status.drives
    .filter((peer) => peer.model === model)
    .map((peer): Series => {
      const readings = usableReadings(scene, { drive: peer.drive }, period, [mode], 400);
      const points = timeLine(pointsOf(readings, (each) => [each.time, each.latency_mean_us || undefined]));
      return peer.drive === drive
        ? { name: labelOf(scene, drive), style: 'line', points }
        : { name: 'its peers', style: 'backdrop', points };
    });
  const what = mode === 'passive' ? 'other programs’ I/O' : 'direct reads';
  return chartFigure(
    {
      name: `peers-${mode}`,
      title: `Latency of ${what}`,
      caption: 'Against the other drives of its model.',
      missing: `No latency of ${what} was recorded in this period.`,
    },
    { x: AXES.time, y: AXES.latency, range: [period.fromMs, period.toMs], series },
  );
}

function evidenceOf(scene: Scene, finding: Finding, period: Period): Figure[] {
  if (finding.kind === 'monitor') return [];
  const subject = { drive: finding.drive ?? '', file: finding.file };
  if (finding.kind === 'slow-drive')
    return (['passive', 'direct'] as const).map((mode) => peersFigure(scene, subject.drive, period, mode));
  if (isOfData(finding)) {
    const { data } = scene.status.drives.find(({ drive }) => drive === finding.drive) ?? {};
    const folders = finding.status === 'active' ? slowFoldersFigures(data) : [];
    return [
      slowShareFigure(scene.store, { ...subject, file: finding.dir }, period),
      ageCurveOf(scene, subject.drive),
      ...folders,
    ];
  }
  if (finding.kind === 'temporal') {
    const timeline = timelineOf(scene, subject.drive, period, { mode: 'pulse' });
    const pulses = usableReadings(scene, subject, period, ['pulse']);
    return [
      { ...pulseFigure(timeline), isWide: true },
      tailFigure(timeline),
      episodeLatencyFigure(pulses, timeline.episodes),
    ];
  }
  const rounds = usableReadings(scene, subject, period, ROUND_MODES);
  const throughput = throughputFigure(rounds, [finding], period);
  if (finding.kind === 'unreadable')
    return [
      failuresFigure(scene.store.readings.matching({ ...subject, ...period }).map(({ reading }) => reading)),
      throughput,
    ];
  if (finding.kind === 'intrinsic')
    return [extentStartFigure(rounds), recoveryFigure(rounds), { ...throughput, isWide: false }, overlapFigure(rounds)];
  const timeline = { ...timelineOf(scene, subject.drive, period), findings: [finding] };
  if (finding.kind === 'permanent' && finding.ranges)
    return [
      ...(finding.slow_share === undefined ? [] : [slowShareFigure(scene.store, subject, period)]),
      ratioFigure(timeline),
      temperatureFigure(timeline),
    ];
  const paired = finding.file ? usableReadings(scene, subject, period, ['paired']) : [];
  return [
    ratioFigure(timeline),
    throughput,
    ...beforeAndAfterFigures(rounds, finding),
    filesFigure(timeline, finding.modes[0] ?? 'buffered'),
    temperatureFigure(timeline),
    ...(finding.file ? [regionFigure([...rounds, ...paired])] : []),
  ];
}

/**
 * The default period shows as much time before the onset as after it. Episodes of stalls are short, so for an active
 * temporal finding it is the last day.
 */
function usualPeriod({ kind, onset, resolved_at }: Finding, stored: Period | undefined, nowMs: number): Address {
  const [onsetMs, endMs] = [Date.parse(onset ?? ''), resolved_at ? Date.parse(resolved_at) : nowMs];
  if (kind === 'temporal' && !resolved_at) return { last: '24h' };
  const marginMs = Math.max(DAY_MS, endMs - onsetMs);
  const to = resolved_at ? Math.min(nowMs, endMs + marginMs / 4) : undefined;
  return { from: Math.min(onsetMs - MINUTE_MS, Math.max(onsetMs - marginMs, stored?.fromMs ?? 0)), to };
}

export function findingView(scene: Scene, id: string): View {
  const { store, nowMs } = scene;
  const finding = store.findings.get(id);
  if (!finding) throw new NotFound(`no finding has the id ${id}`);
  const { kind, file, onset, detected_at, resolved_at, loss, diagnosis } = finding;
  const drive = finding.drive ?? '';
  const stored = store.history.period({ drive });
  const isChosen = (['last', 'from', 'to'] as const).some((key) => key in scene.address);
  const address = isChosen ? scene.address : { ...scene.address, ...usualPeriod(finding, stored, nowMs) };
  const period = periodOf(address, stored, nowMs);
  const name = file ? shortName(file) : isOfData(finding) ? `the data in ${finding.dir}` : labelOf(scene, drive);
  const subject = kind === 'monitor' ? 'A problem of the monitor' : kind === 'unreadable' ? 'Failed reads' : 'Slowdown';
  const title = name ? `${subject} ${kind === 'monitor' ? 'with' : 'of'} ${name}` : subject;
  const evidence = evidenceOf(scene, finding, period);
  const facts = {
    Severity: finding.severity,
    ['modes' in finding ? `Slower by, in ${measureOf(finding)}` : 'Slower by']:
      kind !== 'unreadable' && kind !== 'monitor' && formatPercent(loss),
    ...detailsOf(finding),
    [knownOnsetOf(finding) ? 'Onset' : kind === 'permanent' ? 'Watched since' : 'First seen']: onset && toMinute(onset),
    Detected: detected_at && toMinute(detected_at),
    Resolved: resolutionOf(finding),
    Id: id,
  };
  const trail: View['trail'] = drive ? [[labelOf(scene, drive), { drive }]] : [];
  return {
    title,
    trail: file ? [...trail, [name, { drive, file }]] : trail,
    parts: [
      html`<header><div class="title"><h1>${title}</h1>${kindHtml(finding)}</div><p class="lead">${summaryOf(finding)} ${finding.recovering && RECOVERING}</p>
        ${!resolved_at && adviceHtml(kind === 'monitor' ? [finding] : store.findings.matching({ drive, kind, status: 'active' }))}</header>`,
      html`<div class="card summary">${factsHtml(facts)}</div>`,
      diagnosis &&
        section(
          resolved_at ? 'Diagnosis at the time' : 'Diagnosis',
          html`<p class="lead">${diagnosis.summary}</p>${figuresHtml(remedyFigures(diagnosis))}`,
        ),
      kind === 'permanent' &&
        !resolved_at &&
        refreshesHtml(scene.status.refreshes.filter((one) => one.drive === drive)),
      evidence.length > 0 && periodControls(address, period, nowMs, isChosen),
      figuresHtml(evidence),
    ],
  };
}
