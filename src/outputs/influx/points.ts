import type { DriveRecord } from '../../model/drive.js';
import { type Episode, type Finding, isCacheStep } from '../../model/finding.js';
import { NUMBER_COLUMNS, type Reading, TEXT_COLUMNS } from '../../model/reading.js';
import { DAY_MS, formatTime, round, SECOND_MS } from '../../model/units.js';
import type { Status } from '../status.js';

/** One line of line protocol. Every number is sent as a float, so that no field can ever conflict in type. */
export type Point = string;

type Values = Record<string, number | string | boolean | null | undefined>;

const TAGS = ['host', 'drive', 'model', 'file', 'mode'];
const TEXT_FIELDS = TEXT_COLUMNS.filter((name) => !TAGS.includes(name));
const READING_FIELDS = [...NUMBER_COLUMNS, ...TEXT_FIELDS];
/** What line protocol cannot carry on every version, and a percent sign that would look like its escape. */
const UNSAFE = /[\\\p{Cc}]|%(?=[\da-f]{2})/giu;

/**
 * A removed drive gets counts of zero for this long after its findings end. The alert rules look back nearly as far.
 */
const CLEAR_GONE_DRIVES_FOR_MS = 3 * DAY_MS;

const PLAIN = /^[\w./:-]*$/;

function escaped(text: string, special: RegExp): string {
  return PLAIN.test(text) ? text : text.replace(UNSAFE, encodeURIComponent).replace(special, '\\$&');
}

/** Formats one field with a leading comma. A number that is not finite is left out, since InfluxDB would refuse it. */
function field(name: string, value: Values[string]): string {
  if (value === undefined || value === null) return '';
  if (typeof value === 'string') return `,${name}="${escaped(value, /"/g)}"`;
  return Number.isFinite(Number(value)) ? `,${name}=${Number(value)}` : '';
}

/** An empty tag is left out, since InfluxDB would refuse it. */
function line(measurement: string, timeMs: number, tags: Values, fields: string): Point {
  let series = measurement;
  for (const name in tags) if (tags[name]) series += `,${name}=${escaped(String(tags[name]), /[, =]/g)}`;
  return `${series} ${fields.slice(1)} ${Math.round(timeMs)}`;
}

export function timeMsOf(point: Point): number {
  return Number(point.slice(point.lastIndexOf(' ')));
}

export function point(measurement: string, timeMs: number, tags: Values, values: Values): Point {
  const fields = Object.entries(values).map(([name, value]) => field(name, value));
  return line(measurement, timeMs, tags, fields.join(''));
}

export function readingPoint(reading: Reading): Point {
  const { time, host, drive, model, file, mode, written_at: writtenAtMs } = reading;
  let fields = '';
  for (const name of READING_FIELDS) fields += field(name, reading[name]);
  if (writtenAtMs !== undefined) {
    fields +=
      field('written_at', formatTime(writtenAtMs)) + field('age_s', Math.round((time - writtenAtMs) / SECOND_MS));
  }
  return line('ssdwatch_reading', time, { drive, file, host, mode, model }, fields);
}

/** `onset` points mark charts. `state` points tell how a finding stood at that time. */
export function findingPoint(finding: Finding, event: 'onset' | 'state', timeMs: number): Point {
  const { id, kind, host, drive, file, status, loss, summary, onset, detected_at } = finding;
  const fields = {
    active: status === 'active',
    status,
    severity: finding.severity,
    recovering: !!finding.recovering,
    loss,
    summary,
    onset,
    detected_at,
    acknowledged: !!finding.acknowledged,
    label: finding.label,
    ...(finding.kind === 'permanent' && {
      dir: finding.dir,
      slow_share: finding.slow_share,
      slow_bytes: finding.slow_bytes,
    }),
  };
  return point('ssdwatch_finding', timeMs, { host, drive, file, kind, id, event }, fields);
}

export function episodePoint({ host, drive, startMs, durationMs, loss }: Episode): Point {
  const fields = { duration_s: durationMs / SECOND_MS, end_ms: Math.round(startMs + durationMs), loss: round(loss, 3) };
  return point('ssdwatch_episode', startMs, { host, drive }, fields);
}

function healthPoint({ health, drives }: Status, host: string, nowMs: number): Point {
  const lastReadingMs = health.last_reading_at ? Date.parse(health.last_reading_at) : undefined;
  return point(
    'ssdwatch_health',
    nowMs,
    { host },
    {
      drives: drives.length,
      readings: health.readings,
      problems: health.problems.length,
      last_reading_age_s: lastReadingMs && Math.round((nowMs - lastReadingMs) / SECOND_MS),
      heartbeat_ms: nowMs,
      ...health.influxdb,
    },
  );
}

/** Counts the findings. The counts by kind drive the alert rules, so they leave out harmless SLC cache steps. */
function countsOf(active: readonly Finding[]): Values {
  const count = (kinds: readonly Finding['kind'][], isCounted = (_finding: Finding): boolean => true): number =>
    active.filter((finding) => kinds.includes(finding.kind) && !isCacheStep(finding) && isCounted(finding)).length;
  const ofDrive = ['drive-wide', 'slow-drive', 'unreadable'] as const;
  const isAcknowledged = ({ acknowledged }: Finding): boolean => !!acknowledged;
  return {
    findings: active.length,
    permanent_findings: count(['permanent']),
    drive_findings: count(ofDrive),
    unreadable_findings: count(['unreadable']),
    acknowledged_permanent_findings: count(['permanent'], isAcknowledged),
    acknowledged_drive_findings: count(ofDrive, isAcknowledged),
    acknowledged_unreadable_findings: count(['unreadable'], isAcknowledged),
  };
}

function dataPoint({ drive, model, firmware, data }: DriveRecord, host: string, nowMs: number): Point | undefined {
  if (!data) return undefined;
  const { slowest_folders, ...figures } = data;
  return point(
    'ssdwatch_data',
    nowMs,
    { host, drive, model, firmware },
    { ...figures, slowest_folder: slowest_folders[0]?.dir },
  );
}

/** The points that describe the current status. They are built anew for each write and never queued. */
export function statusPoints(status: Status, host: string, nowMs: number): Point[] {
  const active = status.findings.filter((finding) => finding.status === 'active');
  const on = (drive: string | null): Finding[] => active.filter((finding) => finding.drive === drive);
  const drives = status.drives.map(
    ({ drive, model, firmware, label, link, verdict, temperature_c, wear_percent, media_errors }) => {
      const loss = Math.max(0, ...on(drive).map((finding) => finding.loss));
      const fields = { label, link, verdict, temperature_c, wear_percent, media_errors, loss, ...countsOf(on(drive)) };
      return point('ssdwatch_drive', nowMs, { host, drive, model, firmware }, fields);
    },
  );
  // The alert rules use a drive's latest count, so a drive that has been removed needs a count of zero to end its
  // alert.
  const gone = status.findings
    .filter(({ resolved_at }) => !resolved_at || nowMs - Date.parse(resolved_at) < CLEAR_GONE_DRIVES_FOR_MS)
    .flatMap(({ drive }) => (drive && !status.drives.some((known) => known.drive === drive) ? drive : []));
  return [
    healthPoint(status, host, nowMs),
    ...drives,
    ...status.drives.flatMap((drive) => dataPoint(drive, host, nowMs) ?? []),
    ...[...new Set(gone)].map((drive) => point('ssdwatch_drive', nowMs, { host, drive }, countsOf(on(drive)))),
    ...active.map((finding) => findingPoint(finding, 'state', nowMs)),
  ];
}
