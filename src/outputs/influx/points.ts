import type { Episode, Finding } from '../../model/finding.js';
import { NUMBER_COLUMNS, type Reading } from '../../model/reading.js';
import { round, SECOND_MS } from '../../model/units.js';
import type { Status } from '../status.js';

/** Every number is sent as a float, so that no field can ever conflict in type. */
export interface Point {
  measurement: string;
  tags: Record<string, string>;
  fields: Record<string, number | string>;
  timestamp: number;
}

type Values = Record<string, number | string | boolean | null | undefined>;

const TEXT_FIELDS = ['reader', 'source', 'scheduler', 'kernel', 'firmware', 'flags', 'error'] as const;
/** What line protocol cannot carry on every version, and a percent sign that would look like its escape. */
const UNSAFE = /[\\\p{Cc}]|%(?=[\da-f]{2})/giu;

export function escapeText(text: string): string {
  return text.replace(UNSAFE, encodeURIComponent);
}

/** Leaves out empty tags and numbers that are not finite, which InfluxDB would refuse. */
function point(measurement: string, timestamp: number, tagValues: Values, fieldValues: Values): Point {
  const result: Point = { measurement, tags: {}, fields: {}, timestamp };
  for (const name in tagValues) if (tagValues[name]) result.tags[name] = escapeText(String(tagValues[name]));
  for (const name in fieldValues) {
    const value = fieldValues[name];
    if (typeof value === 'string') result.fields[name] = escapeText(value);
    else if (value !== null && Number.isFinite(Number(value))) result.fields[name] = Number(value);
  }
  return result;
}

export function readingPoint(reading: Reading): Point {
  const { time, host, drive, model, file, mode, written_at: writtenAtMs } = reading;
  const fields: Values = {};
  for (const name of NUMBER_COLUMNS) if (reading[name] !== undefined) fields[name] = reading[name];
  for (const name of TEXT_FIELDS) if (reading[name] !== undefined) fields[name] = reading[name];
  if (writtenAtMs !== undefined) {
    fields.written_at = new Date(writtenAtMs).toISOString();
    fields.age_s = Math.round((time - writtenAtMs) / SECOND_MS);
  }
  return point('ssdwatch_reading', time, { host, drive, model, file, mode }, fields);
}

/** `onset` points mark charts. `state` points tell how a finding stood at that time. */
export function findingPoint(finding: Finding, event: 'onset' | 'state', timeMs: number): Point {
  const { id, kind, host, drive, file, status, loss, summary, onset, detected_at } = finding;
  const fields = { active: status === 'active', status, loss, summary, onset, detected_at };
  return point('ssdwatch_finding', timeMs, { host, drive, file, kind, id, event }, fields);
}

export function episodePoint({ host, drive, startMs, durationMs, loss }: Episode): Point {
  const fields = { duration_s: durationMs / SECOND_MS, end_ms: Math.round(startMs + durationMs), loss: round(loss, 3) };
  return point('ssdwatch_episode', startMs, { host, drive }, fields);
}

export function healthPoint({ health, drives }: Status, host: string, nowMs: number): Point {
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

/** How things stand now. These are sent afresh and never queued. */
export function statusPoints(status: Status, host: string, nowMs: number): Point[] {
  const active = status.findings.filter((finding) => finding.status === 'active');
  const drives = status.drives.map(({ drive, model, firmware, verdict, temperature_c, wear_percent, media_errors }) => {
    const own = active.filter((finding) => finding.drive === drive);
    const count = (kind: Finding['kind']): number => own.filter((finding) => finding.kind === kind).length;
    return point(
      'ssdwatch_drive',
      nowMs,
      { host, drive, model, firmware },
      {
        ...{ verdict, temperature_c, wear_percent, media_errors },
        loss: Math.max(0, ...own.map(({ loss }) => loss)),
        findings: own.length,
        permanent_findings: count('permanent'),
        drive_findings: count('drive-wide') + count('slow-drive') + count('unreadable'),
      },
    );
  });
  return [
    healthPoint(status, host, nowMs),
    ...drives,
    ...active.map((finding) => findingPoint(finding, 'state', nowMs)),
  ];
}
